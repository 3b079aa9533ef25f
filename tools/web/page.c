// Writes one self-contained HTML page from files that are embedded at build time.
#include "tools/web/page.h"

#include <errno.h>
#include <stdbool.h>

#include "tools/status/text.h"

WEB_ASSET(web_head_html, "tools/web/head.html");
WEB_ASSET(web_page_css, "tools/web/page.css");
WEB_ASSET(web_page_js, "tools/web/page.js");
WEB_ASSET(web_chart_js, "tools/web/chart.js");

enum { SIGNIFICANT_DIGITS = 9 };

static void write_title(FILE *stream, const char *title)
{
    const struct long_text printable = text_printable(title);
    fputs("<title>", stream);
    for (const char *next = printable.text; *next; next++) {
        if (*next == '<' || *next == '&')
            fprintf(stream, "&#%d;", *next);
        else
            fputc(*next, stream);
    }
    fputs("</title>\n", stream);
}

// Only '<' can end a script element or open a comment in it, and JSON has it only inside strings.
static int write_json_piece(const char *piece, size_t bytes, void *stream)
{
    for (size_t i = 0; i < bytes; i++) {
        if (piece[i] == '<')
            fputs("\\u003c", stream);
        else
            fputc(piece[i], stream);
    }
    return 0;
}

int web_page_write(FILE *stream, const struct web_page *page)
{
    fputs(web_head_html, stream);
    write_title(stream, page->title);
    fprintf(stream, "<style>\n%s%s</style>\n%s", web_page_css, page->style ? page->style : "",
            page->body);
    fputs("<script id=\"data\" type=\"application/json\">", stream);
    if (json_dump_callback(page->data, write_json_piece, stream,
                           JSON_COMPACT | JSON_REAL_PRECISION(SIGNIFICANT_DIGITS)) != 0)
        return -ENOMEM;
    fprintf(stream, "</script>\n<script>\n%s%s", web_page_js, web_chart_js);
    for (const char *const *script = page->scripts; *script; script++)
        fputs(*script, stream);
    fputs("</script>\n</html>\n", stream);
    if (fflush(stream) == 0 && !ferror(stream))
        return 0;
    return errno ? -errno : -EIO;
}

int web_page_save(const char *path, const struct web_page *page)
{
    FILE *const stream = fopen(path, "we");
    if (!stream)
        return -errno;
    const int error = web_page_write(stream, page);
    const bool closed = fclose(stream) == 0;
    return error || closed ? error : -errno;
}
