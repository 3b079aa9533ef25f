// The table of policies, and the reading of "NAME[:KEY=VALUE...]".
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "pager/policy/type.h"

static const struct policy_type *const types[] = {
#define POLICY(symbol) &(symbol),
#include "pager/policy/policies.def"
#undef POLICY
};

enum {
    TYPE_COUNT = sizeof types / sizeof types[0],
    MOST_PERCENT = 10000,
    MOST_QUOTED = 40, // Leaves room in a message for the fix.
};

static const struct policy_parameter young = {"young", POLICY_SWITCH, 0, 1, "on", NULL};

struct word {
    const char *text;
    size_t length;
};

struct message {
    char *text;
    size_t bytes;
};

__attribute__((format(printf, 2, 3))) static void append(struct message message, const char *format,
                                                         ...)
{
    if (!message.bytes)
        return;
    const size_t used = strlen(message.text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text + used, message.bytes - used, format, arguments);
    va_end(arguments);
}

static int quoted_length(struct word word)
{
    return word.length < MOST_QUOTED ? (int)word.length : MOST_QUOTED;
}

static bool word_is(struct word word, const char *text)
{
    return strlen(text) == word.length && !strncasecmp(word.text, text, word.length);
}

const struct policy_description *policy_describe(size_t index)
{
    return index < TYPE_COUNT ? &types[index]->description : NULL;
}

static const struct policy_type *find_type(struct word name, bool simulated, struct message error)
{
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        if (!word_is(name, types[i]->description.name))
            continue;
        if (simulated || !types[i]->description.yardstick)
            return types[i];
        append(error,
               "the policy '%s' must see every reference, so it exists only in `upager sim`; "
               "use " POLICY_DEFAULT " or clock",
               types[i]->description.name);
        return NULL;
    }
    append(error, "there is no policy '%.*s'; choose from", quoted_length(name), name.text);
    for (size_t i = 0; i < TYPE_COUNT; i++)
        if (simulated || !types[i]->description.yardstick)
            append(error, "%s %s", i ? "," : "", types[i]->description.name);
    return NULL;
}

static bool read_value(const struct policy_parameter *parameter, struct word value,
                       struct setting *setting)
{
    if (parameter->unit == POLICY_SWITCH) {
        *setting = (struct setting){.amount = word_is(value, "on")};
        return setting->amount || word_is(value, "off");
    }
    const size_t digits = strspn(value.text, "0123456789");
    const bool percent = parameter->unit == POLICY_PAGES && value.text[digits] == '%';
    const uint32_t most = percent ? MOST_PERCENT : parameter->most;
    uint64_t amount = 0;
    for (size_t i = 0; i < digits && amount <= most; i++)
        amount = amount * 10 + (uint64_t)(value.text[i] - '0');
    *setting = (struct setting){(uint32_t)amount, percent};
    return digits && digits + percent == value.length && amount >= parameter->least &&
           amount <= most;
}

static bool assign(const struct policy_parameter *parameter, struct word value,
                   struct setting *setting, struct message error)
{
    if (read_value(parameter, value, setting))
        return true;
    append(error, "the policy parameter %s cannot be '%.*s'; give ", parameter->key,
           quoted_length(value), value.text);
    if (parameter->unit == POLICY_SWITCH)
        append(error, "on or off");
    else
        append(error, "a whole number from %u to %u%s", parameter->least, parameter->most,
               parameter->unit == POLICY_PAGES ? ", or a share of the pages such as 25%" : "");
    return false;
}

static bool read_assignment(struct spec *spec, struct word assignment, struct message error)
{
    const struct word key = {assignment.text, strcspn(assignment.text, "=:,")};
    const size_t skipped = key.length + (key.length < assignment.length);
    const struct word value = {assignment.text + skipped, assignment.length - skipped};
    const struct policy_description *const description = &spec->type->description;
    if (word_is(key, young.key))
        return assign(&young, value, &spec->young, error);
    size_t count = 0;
    for (; count < POLICY_MOST_PARAMETERS && description->parameters[count].key; count++)
        if (word_is(key, description->parameters[count].key))
            return assign(&description->parameters[count], value, &spec->settings[count], error);
    append(error, "the policy %s has no parameter '%.*s'; it takes ", description->name,
           quoted_length(key), key.text);
    for (size_t i = 0; i < count; i++)
        append(error, "%s, ", description->parameters[i].key);
    append(error, "%s", young.key);
    return false;
}

static void preset(const struct policy_parameter *parameter, struct setting *setting)
{
    if (parameter->key)
        read_value(parameter, (struct word){parameter->preset, strlen(parameter->preset)}, setting);
}

bool spec_parse(const char *text, bool simulated, struct spec *spec, char *error,
                size_t error_bytes)
{
    const struct message message = {error, error_bytes};
    if (error_bytes)
        error[0] = '\0';
    struct word word = {text, strcspn(text, ":")};
    *spec = (struct spec){.type = find_type(word, simulated, message)};
    if (!spec->type)
        return false;
    preset(&young, &spec->young);
    for (size_t i = 0; i < POLICY_MOST_PARAMETERS; i++)
        preset(&spec->type->description.parameters[i], &spec->settings[i]);
    while (word.text[word.length]) {
        word.text += word.length + 1;
        word.length = strcspn(word.text, ":,");
        if (!read_assignment(spec, word, message))
            return false;
    }
    return true;
}
