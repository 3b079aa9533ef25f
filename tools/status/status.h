// A job's status for programs, as JSON, and for people, as a few sentences.
#ifndef UPAGER_STATUS_STATUS_H
#define UPAGER_STATUS_STATUS_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "wire.h"

// The statistics document of docs/formats.md. NULL if memory runs out.
json_t *status_to_json(const struct wire_status *status);

// Adds only that document's plain counts to `object`. False if memory runs out.
bool status_add_counters(json_t *object, const struct upager_stats *stats,
                         const uint64_t frames_by_class[4]);

// Writes the document and flushes the stream. Returns 0 or a negative errno.
int status_write_json(FILE *stream, const struct wire_status *status);

enum status_tense { STATUS_RUNNING, STATUS_ENDED };

// Prints the whole status as labelled lines and a table of processes.
void status_print(FILE *stream, const struct wire_status *status, enum status_tense tense);

// Prints the closing lines of `run` on stderr. `recording_path` may be NULL.
void status_print_summary(const struct wire_status *status, const char *recording_path);

// Whether the job spends its time waiting for the same pages to come back again and again.
bool status_is_thrashing(const struct upager_stats *stats);

// How long the job has waited for pages, at least, and that as a share of its time, from 0 to 1.
uint64_t status_waiting_us(const struct upager_stats *stats);
double status_waiting_share(const struct upager_stats *stats);

// What R and M mean, by class.
extern const char *const status_class_names[4];

uint64_t status_evictions(const struct upager_stats *stats);

// How many entries of `processes` are in use.
uint32_t status_listed_processes(const struct wire_status *status);

#endif
