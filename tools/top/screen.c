// A terminal that is filled line by line, through ncurses.
#include "tools/top/screen.h"

#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <langinfo.h>
#include <locale.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "tools/status/text.h"

enum { DEFAULT_COLOR = -1 };

static const struct look {
    short color;
    attr_t attributes;
} looks[INK_COUNT] = {
    [INK_CLASS] = {COLOR_CYAN, A_NORMAL},     [INK_CLASS + 1] = {COLOR_YELLOW, A_NORMAL},
    [INK_CLASS + 2] = {COLOR_CYAN, A_NORMAL}, [INK_CLASS + 3] = {COLOR_YELLOW, A_NORMAL},
    [INK_PLAIN] = {DEFAULT_COLOR, A_NORMAL},  [INK_LABEL] = {DEFAULT_COLOR, A_BOLD},
    [INK_BAR] = {DEFAULT_COLOR, A_REVERSE},   [INK_HAND] = {COLOR_RED, A_REVERSE | A_BOLD},
    [INK_ALARM] = {COLOR_RED, A_BOLD},        [INK_POOL] = {COLOR_GREEN, A_NORMAL},
    [INK_OTHER] = {COLOR_MAGENTA, A_NORMAL},
};

bool screen_open(struct screen *screen)
{
    setlocale(LC_CTYPE, "");
    *screen = (struct screen){.terminal = newterm(NULL, stdout, stdin),
                              .unicode = !strcmp(nl_langinfo(CODESET), "UTF-8")};
    if (!screen->terminal)
        return false;
    if (!tigetstr("cup")) {
        screen_close(screen);
        return false;
    }
    cbreak();
    noecho();
    nodelay(stdscr, TRUE);
    keypad(stdscr, TRUE);
    curs_set(0);
    const char *const no_color = getenv("NO_COLOR");
    screen->colored = !(no_color && *no_color) && has_colors() && start_color() == OK &&
                      use_default_colors() == OK;
    for (short ink = 0; screen->colored && ink < INK_COUNT; ink++)
        init_pair((short)(ink + 1), looks[ink].color, DEFAULT_COLOR);
    return true;
}

void screen_close(struct screen *screen)
{
    endwin();
    delscreen(screen->terminal);
}

// ncurses takes note of a new size here, too.
int screen_key(void)
{
    return getch();
}

void screen_begin(struct screen *screen)
{
    erase();
    screen->rows = getmaxy(stdscr);
    screen->columns = getmaxx(stdscr);
    screen->row = screen->column = 0;
}

void screen_show(void)
{
    refresh();
}

void screen_put(struct screen *screen, enum ink ink, const char *text)
{
    attr_set(looks[ink].attributes, (short)(screen->colored ? ink + 1 : 0), NULL);
    for (size_t left = strlen(text); left > 0 && screen->row < screen->rows;) {
        wchar_t character;
        size_t bytes = mbrtowc(&character, text, left, &(mbstate_t){0});
        int width = bytes > left ? -1 : wcwidth(character);
        if (width < 0) {
            character = L'?';
            bytes = bytes > left ? 1 : bytes;
            width = 1;
        }
        if (screen->column + width <= screen->columns)
            mvaddnwstr(screen->row, screen->column, &character, 1);
        screen->column += width;
        text += bytes;
        left -= bytes;
    }
}

void screen_printf(struct screen *screen, enum ink ink, const char *format, ...)
{
    struct long_text line;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line.text, sizeof line.text, format, arguments);
    va_end(arguments);
    screen_put(screen, ink, line.text);
}

void screen_pad(struct screen *screen, enum ink ink, int column)
{
    for (int spaces = column - screen->column; spaces > 0; spaces--)
        screen_put(screen, ink, " ");
}

void screen_next_line(struct screen *screen)
{
    screen->row++;
    screen->column = 0;
}
