// `upager model`: evaluates a cost model.
#include <getopt.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "pager/os/size.h"
#include "tools/cli.h"
#include "tools/model/models.h"
#include "tools/sim/table.h"
#include "tools/status/arguments.h"
#include "tools/status/text.h"

static const char usage[] =
    "Usage: upager model NAME [KEY=VALUE...] [--json]\n"
    "Evaluate a cost model. A key is an input's name or its symbol; inputs left out keep the\n"
    "values below. Times take s, ms, us or ns; shares are 0.3 or 30%; sizes are 4K or 2M.\n";

// Keeps every product of two inputs finite.
static const double largest_input = 1e18;
static const double smallest_input = 1e-18;

static void list_models(void)
{
    const struct model *model;
    for (size_t i = 0; (model = model_at(i)); i++) {
        printf("\n%s: %s\n", model->name, model->summary);
        for (const struct model_input *input = model->inputs; input->key; input++) {
            const bool alike = !strcmp(input->key, input->symbol);
            const int width = printf("  %s%s%s=%s", alike ? "" : input->key, alike ? "" : " or ",
                                     input->symbol, input->preset);
            printf("%*s%s\n", 26 - width, "", input->meaning);
        }
    }
}

static bool is_time(enum unit unit)
{
    return unit == UNIT_S || unit == UNIT_MS || unit == UNIT_US;
}

// What a number with this suffix is multiplied by, or NAN.
static double scale_of(enum unit unit, const char *suffix)
{
    static const struct {
        const char *suffix;
        double ms;
    } times[] = {{"s", 1e3},          {"ms", 1},           {"us", 1e-3},
                 {"\302\265s", 1e-3}, {"\316\274s", 1e-3}, {"ns", 1e-6}};
    if (!*suffix)
        return unit == UNIT_S ? 1e3 : unit == UNIT_US ? 1e-3 : 1;
    for (size_t i = 0; is_time(unit) && i < sizeof times / sizeof times[0]; i++)
        if (!strcasecmp(suffix, times[i].suffix))
            return times[i].ms;
    return unit == UNIT_SHARE && !strcmp(suffix, "%") ? 0.01 : NAN;
}

// Drops the commas of "10,000", and no others.
static void ungroup(const char *text, char *plain, size_t plain_bytes)
{
    size_t length = 0;
    for (const char *at = text; *at && length + 1 < plain_bytes; at++)
        if (*at != ',' || at == text || *text == '0' || strspn(at + 1, "0123456789") != 3)
            plain[length++] = *at;
    plain[length] = '\0';
}

static bool read_value(const struct model_input *input, const char *text, double *value)
{
    char plain[64];
    if (strlen(text) >= sizeof plain)
        return false;
    ungroup(text, plain, sizeof plain);
    if (input->unit == UNIT_BYTES) {
        uint64_t bytes = 0;
        *value = strchr(plain, '%') || size_parse(plain, &bytes) ? NAN : (double)bytes;
    } else {
        char *suffix;
        const double number = strtod(plain, &suffix);
        *value = suffix == plain ? NAN : number * scale_of(input->unit, suffix + (*suffix == ' '));
    }
    if (*value == 0)
        return !input->positive;
    return *value >= smallest_input && *value <= (input->unit == UNIT_SHARE ? 1 : largest_input) &&
           (input->unit != UNIT_WHOLE || *value == floor(*value));
}

static int refuse_value(const struct model_input *input, const char *text)
{
    const char *const wanted = is_time(input->unit)        ? "a time such as 5ms"
                               : input->unit == UNIT_BYTES ? "a size such as 4K"
                               : input->unit == UNIT_SHARE ? "a share up to 1"
                               : input->unit == UNIT_WHOLE ? "a whole number up to 1e18"
                                                           : "a number up to 1e18";
    return cli_fail("%s cannot be '%s'; give %s, %s", input->symbol, text_printable(text).text,
                    wanted, input->positive ? "above 0" : "not below 0");
}

static bool is_key(const char *word, size_t length, const char *key)
{
    return strlen(key) == length && !strncasecmp(word, key, length);
}

static int assign(const struct model *model, const char *word, double *values)
{
    const size_t length = strcspn(word, "=");
    for (size_t i = 0; word[length] && model->inputs[i].key; i++) {
        const struct model_input *const input = &model->inputs[i];
        if (is_key(word, length, input->key) || is_key(word, length, input->symbol))
            return read_value(input, word + length + 1, &values[i])
                       ? 0
                       : refuse_value(input, word + length + 1);
    }
    char keys[128] = "";
    for (const struct model_input *input = model->inputs; input->key; input++)
        snprintf(keys + strlen(keys), sizeof keys - strlen(keys), " %s=%s", input->symbol,
                 input->preset);
    return cli_fail("'%s' is no input of the model %s, which takes%s", text_printable(word).text,
                    model->name, keys);
}

static void print_number(double number)
{
    json_t *const value = json_real(number);
    fputs(table_cell(value, CELL_REAL).text, stdout);
    json_decref(value);
}

static void print_text(const struct model *model, const double *values,
                       const struct evaluation *evaluation)
{
    printf("%s: %s\n\n", model->name, model->formula);
    for (size_t i = 0; model->inputs[i].key; i++) {
        const struct model_input *const input = &model->inputs[i];
        const char *const unit = input->unit == UNIT_S       ? " s"
                                 : input->unit == UNIT_MS    ? " ms"
                                 : input->unit == UNIT_US    ? " us"
                                 : input->unit == UNIT_BYTES ? " bytes"
                                                             : "";
        const int width =
            printf("  %s = %.10g%s", input->symbol, values[i] / scale_of(input->unit, ""), unit);
        printf("%*s%s\n", width < 22 ? 24 - width : 2, "", input->meaning);
    }
    putchar('\n');
    for (size_t i = 0; model->outputs[i].key; i++) {
        print_number(evaluation->outputs[i]);
        printf(" %s\n", model->outputs[i].meaning);
    }
    if (evaluation->verdict)
        printf("So %s.\n", evaluation->verdict);
}

static int print_json(const struct model *model, const double *values,
                      const struct evaluation *evaluation)
{
    json_t *const inputs = json_object();
    json_t *const results = json_object();
    for (size_t i = 0; model->inputs[i].key; i++) {
        char key[32];
        const enum unit unit = model->inputs[i].unit;
        snprintf(key, sizeof key, "%s%s", model->inputs[i].key,
                 is_time(unit)        ? "_ms"
                 : unit == UNIT_BYTES ? "_bytes"
                                      : "");
        json_object_set_new(inputs, key, json_real(values[i]));
    }
    for (size_t i = 0; model->outputs[i].key; i++)
        json_object_set_new(results, model->outputs[i].key, json_real(evaluation->outputs[i]));
    json_t *const document =
        json_pack("{si ss so so ss*}", "version", 1, "model", model->name, "inputs", inputs,
                  "results", results, "verdict", evaluation->verdict);
    if (!document)
        return cli_fail("there is not enough memory for the results");
    table_print_json(document);
    json_decref(document);
    return 0;
}

static int evaluate(const struct model *model, char **words, bool json)
{
    double values[MOST_INPUTS] = {0};
    for (size_t i = 0; model->inputs[i].key; i++)
        read_value(&model->inputs[i], model->inputs[i].preset, &values[i]);
    for (; *words; words++) {
        const int status = assign(model, *words, values);
        if (status)
            return status;
    }
    const struct evaluation evaluation = model->evaluate(values);
    if (evaluation.problem)
        return cli_fail("%s; `upager model` shows the inputs' presets", evaluation.problem);
    if (json)
        return print_json(model, values, &evaluation);
    print_text(model, values, &evaluation);
    return 0;
}

int command_model(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'}, {"help", no_argument, NULL, 'h'}, {0}};
    bool json = false;
    int letter;
    while ((letter = getopt_long(argc, argv, ":h", options, NULL)) == 'j')
        json = true;
    if (letter != -1 && letter != 'h')
        return arguments_other(letter, argv, usage);
    if (letter == 'h' || optind == argc) {
        fputs(usage, stdout);
        list_models();
        return 0;
    }
    const struct model *model;
    for (size_t i = 0; (model = model_at(i)); i++)
        if (!strcasecmp(argv[optind], model->name))
            return evaluate(model, argv + optind + 1, json);
    return cli_fail("there is no model '%s'; `upager model` lists them",
                    text_printable(argv[optind]).text);
}
