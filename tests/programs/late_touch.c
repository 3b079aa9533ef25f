// Maps early and touches much later, with no call in between that could prompt a pager.
#include "tests/programs/paged.h"

int main(void)
{
    enum { PIECES = 256, PIECE_BYTES = BIG / PIECES };
    static char *pieces[PIECES];
    for (size_t i = 0; i < PIECES; i++)
        pieces[i] = map(PIECE_BYTES);
    usleep(300000);
    for (size_t i = PIECES; i-- > 0;)
        fill(pieces[i], PIECE_BYTES, i + 1);
    for (size_t i = 0; i < PIECES; i++)
        verify(pieces[i], PIECE_BYTES, i + 1);
}
