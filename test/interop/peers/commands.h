// What the two peers share: reading commands and printing events. peers.js describes both.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_ENDPOINTS 256
#define MAX_FIELDS 32
/* One call of printf for each line, so that lines from different threads do not mix. */
#define EVENT(name, id, format, ...) printf("{\"event\":\"" name "\",\"id\":%d" format "}\n", id, ##__VA_ARGS__)
#define SAMPLE_EVENT(id, name, seq, bytes, size)                                         \
  EVENT("sample", id, ",\"name\":\"%s\",\"seq\":%u,\"size\":%u,\"intact\":%s", name, seq, \
        (unsigned)(size), is_intact(bytes, size, seq) ? "true" : "false")

static char *fields[MAX_FIELDS + 1];

/* Reads a line of fields with tabs between them: a verb, and then key=value. Returns the verb. */
static const char *next_command(void) {
  static char line[8192];
  int count = 0;
  if (!fgets(line, sizeof line, stdin)) return NULL;
  for (char *field = strtok(line, "\t\n"); field && count < MAX_FIELDS; field = strtok(NULL, "\t\n"))
    fields[count++] = field;
  fields[count] = NULL;
  return fields[0];
}

static const char *text(const char *key, const char *fallback) {
  size_t length = strlen(key);
  for (char **field = fields + 1; *field; field++)
    if (strncmp(*field, key, length) == 0 && (*field)[length] == '=') return *field + length + 1;
  return fallback;
}

static int has(const char *key) { return text(key, NULL) != NULL; }
static int is(const char *key, const char *value) { return strcmp(text(key, ""), value) == 0; }
static int number(const char *key, int fallback) { return has(key) ? atoi(text(key, "")) : fallback; }

static void fill(uint8_t *bytes, size_t size, uint32_t seq) {
  for (size_t index = 0; index < size; index++) bytes[index] = (seq + index) % 251;
}

static int is_intact(const uint8_t *bytes, size_t size, uint32_t seq) {
  for (size_t index = 0; index < size; index++)
    if (bytes[index] != (seq + index) % 251) return 0;
  return 1;
}
