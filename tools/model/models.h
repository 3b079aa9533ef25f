// The cost models as `upager model` offers them: named inputs with units, and named results.
#ifndef UPAGER_MODEL_MODELS_H
#define UPAGER_MODEL_MODELS_H

#include <stdbool.h>
#include <stddef.h>

enum { MOST_INPUTS = 6, MOST_OUTPUTS = 4 };

// Times are held in milliseconds, and rates are per second.
enum unit { UNIT_NUMBER, UNIT_WHOLE, UNIT_SHARE, UNIT_S, UNIT_MS, UNIT_US, UNIT_BYTES };

struct model_input {
    const char *key;
    const char *symbol; // As the formula writes it; accepted as a key too.
    enum unit unit;     // For a time, that of a bare number.
    bool positive;
    const char *preset;
    const char *meaning;
};

struct model_output {
    const char *key;
    const char *meaning;
};

struct evaluation {
    double outputs[MOST_OUTPUTS];
    const char *verdict; // May be NULL.
    const char *problem; // The inputs contradict each other.
};

// Both lists end at the first entry that has no key.
struct model {
    const char *name;
    const char *summary;
    const char *formula;
    struct model_input inputs[MOST_INPUTS + 1];
    struct model_output outputs[MOST_OUTPUTS + 1];
    struct evaluation (*evaluate)(const double *inputs);
};

// NULL past the last.
const struct model *model_at(size_t index);

#endif
