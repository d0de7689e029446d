/* Checks and counts a stream as players/player.ts does, and prints the same lines. For C and C++. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static void fail(const char *what) {
  fprintf(stderr, "%s\n", what);
  _exit(1);
}

static uint64_t tally_read(const uint64_t *count) { return __atomic_load_n(count, __ATOMIC_ACQUIRE); }

/* One thread at a time adds. */
static void tally_add(uint64_t *count, uint32_t seq) {
  const uint64_t expected = tally_read(count);
  if (seq != (uint32_t)expected) {
    fprintf(stderr, "Expected sample %u, but got %u.\n", (uint32_t)expected, seq);
    _exit(1);
  }
  __atomic_store_n(count, expected + 1, __ATOMIC_RELEASE);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void rest(double seconds) {
  struct timespec left = {(time_t)seconds, (long)((seconds - (double)(time_t)seconds) * 1e9)};
  while (nanosleep(&left, &left) != 0) continue;
}

/* Times the window while another thread adds, and then stays until the process is ended. `more`, if given,
 * prints further figures about the samples of the window. */
static void tally_report(const uint64_t *count, double warmup, double seconds,
                         void (*more)(uint64_t from, uint64_t to)) {
  while (tally_read(count) == 0) rest(0.001);
  rest(warmup);
  puts("begin");
  fflush(stdout);
  const double start = now();
  const uint64_t before = tally_read(count);
  do rest(seconds);
  while (tally_read(count) == before);
  const uint64_t after = tally_read(count);
  printf("end {\"rate\":%f", (double)(after - before) / (now() - start));
  if (more) more(before, after);
  puts("}");
  fflush(stdout);
  for (;;) pause();
}
