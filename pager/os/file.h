// Files and descriptors. Functions that return int give a negative errno on failure.
#ifndef UPAGER_OS_FILE_H
#define UPAGER_OS_FILE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/uio.h>

// Opens a private file with no name in `directory`, past the page cache if the file system can.
int file_open_unnamed(const char *directory);

// Reads or writes all of `parts` at `offset`. Each is whole pages, and may be changed.
// Returns 0 or a negative errno, which is -EIO if the file ends too soon.
int file_transfer(int fd, bool write, struct iovec *parts, size_t count, uint64_t offset);

// Writes a range back and drops it from the page cache, for a file that does not bypass it.
void file_uncache(int fd, uint64_t offset, uint64_t bytes);

// The most that this process may write to any one file, by ulimit -f; or UINT64_MAX.
uint64_t file_size_limit(void);

// Whether two results of stat describe one file.
bool file_is_same(const struct stat *first, const struct stat *second);

// Shared memory of a size that nobody can change.
int file_create_sealed(const char *name, size_t bytes);

// Closes every descriptor above stderr but those in `keep`, which may hold -1.
void file_close_others(const int *keep, size_t count);

// Points a standard descriptor at /dev/null, so that its pipe or terminal is let go.
void file_silence(int fd);

// Closes `*fd` if it is open, and sets it to -1.
void file_close(int *fd);

#endif
