// The file that --html names. Both functions say what is wrong and give the status to exit with.
#ifndef UPAGER_SIM_PAGE_FILE_H
#define UPAGER_SIM_PAGE_FILE_H

#include "tools/web/page.h"

// Refuses a path that cannot be written, without touching it, so that no long run ends in vain.
int page_file_check(const char *path);
int page_file_save(const char *path, const struct web_page *page);

#endif
