// Writes one self-contained HTML page from files that are embedded at build time.
#ifndef UPAGER_WEB_PAGE_H
#define UPAGER_WEB_PAGE_H

#include <jansson.h>
#include <stdio.h>

// Defines `name` as a string that holds the file at `path`, counted from the top of the tree.
#define WEB_ASSET(name, path)                                                         \
    __asm__(".pushsection .rodata\n.globl " #name "\n.hidden " #name "\n" #name ":\n" \
            ".incbin \"" path "\"\n.byte 0\n.popsection");                            \
    extern const char name[] // NOLINT(bugprone-macro-parentheses): a declarator.

// Every page also gets page.css and chart.js. Only `title` and `data` may hold the user's text.
struct web_page {
    const char *title;
    const char *style; // May be NULL.
    const char *body;
    const char *const *scripts; // Ends with NULL. They run after the body, and see `page.data`.
    const json_t *data;
};

// Both return 0 or a negative errno.
int web_page_write(FILE *stream, const struct web_page *page);
int web_page_save(const char *path, const struct web_page *page);

#endif
