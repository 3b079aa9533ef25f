// What an experiment is, and how it reports.
#ifndef UPAGER_LAB_H
#define UPAGER_LAB_H

#include <jansson.h>

#include "tools/sim/table.h"
#include "upager.h"

// After a failure every function on a lab, or on a trial in it, does nothing and gives zeros. So an
// experiment reads straight through, and its caller looks at `error` once.
struct lab {
    const char *swap_dir;
    json_t *tables;
    json_t *notes;
    bool failed;
    struct upager_error error;
};

struct experiment {
    const char *name;
    const char *summary;
    const char *setup;
    const char *claim;
    // Returns whether the measured counts bear the claim out.
    bool (*run)(struct lab *lab);
};

#define EXPERIMENT(name) extern const struct experiment experiment_##name;
#include "tools/lab/experiments.def"
#undef EXPERIMENT

// Starts a table of predictions and measurements. `source` says where the predictions come from, or
// is NULL if there are none.
json_t *lab_table(struct lab *lab, const char *key, const char *title, enum cell_style style,
                  const char *source);

// A prediction of NAN is none.
void lab_row(json_t *table, const char *label, double predicted, double measured);

struct label {
    char text[48];
};

struct label label(const char *format, ...) __attribute__((format(printf, 1, 2)));

void lab_note(struct lab *lab, const char *format, ...) __attribute__((format(printf, 2, 3)));
void lab_fail(struct lab *lab, const char *format, ...) __attribute__((format(printf, 2, 3)));

// Runs an experiment, and gives its element of `experiments`; NULL, with `error` set, on failure.
json_t *lab_run(const struct experiment *experiment, const char *swap_dir,
                struct upager_error *error);
void lab_print(const json_t *outcome);

#endif
