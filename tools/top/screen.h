// A terminal that is filled line by line, and clips whatever does not fit.
#ifndef UPAGER_TOP_SCREEN_H
#define UPAGER_TOP_SCREEN_H

#include <stdbool.h>

enum ink {
    INK_CLASS, // One for each class, 2R + M.
    INK_PLAIN = INK_CLASS + 4,
    INK_LABEL,
    INK_BAR,
    INK_HAND,
    INK_ALARM,
    INK_POOL,
    INK_OTHER,
    INK_COUNT,
};

struct screen {
    void *terminal;
    bool colored;
    bool unicode;
    int rows;
    int columns;
    int row; // Where the next text goes.
    int column;
};

// False if the terminal is unknown, or cannot move its cursor.
bool screen_open(struct screen *screen);
void screen_close(struct screen *screen);

// The next key that has been pressed, or -1.
int screen_key(void);

// A picture is drawn between these two. Its size is that of the terminal now.
void screen_begin(struct screen *screen);
void screen_show(void);

void screen_put(struct screen *screen, enum ink ink, const char *text);
void screen_printf(struct screen *screen, enum ink ink, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
// Fills with spaces up to `column`.
void screen_pad(struct screen *screen, enum ink ink, int column);
void screen_next_line(struct screen *screen);

#endif
