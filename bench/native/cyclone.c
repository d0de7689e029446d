/* Cyclone DDS over iceoryx:  cyclone pub|sub|ping|pong SIZE WARMUP SECONDS WINDOW FILE
 *
 * ddsperf stays on UDP whatever its type: Cyclone 0.10 uses iceoryx only for keep-last endpoints that do not
 * ignore local ones. With keep-last nothing holds a writer back, and iceoryx's queue overflows. So here the
 * writer stays within WINDOW samples of the reader's count, which it reads from FILE: flow control that costs
 * Cyclone almost nothing. */
#include <dds/dds.h>
#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>

#include "fixed.h"
#include "tally.h"

#define MAX_WINDOW 256
#define MAX_LAPS (1 << 24)

static uint64_t *received;
static uint32_t window;
static void *samples[MAX_WINDOW];
static dds_entity_t writer;
static Small *outgoing;
static void (*handle)(const Small *sample);
static float *laps;

static dds_entity_t checked(dds_entity_t result) {
  if (result < 0) fail(dds_strretcode(result));
  return result;
}

/* Takes into buffers of its own, so samples are copied out of shared memory as Weft's are. */
static void on_data(dds_entity_t reader, void *unused) {
  dds_sample_info_t infos[MAX_WINDOW];
  const int taken = checked(dds_take(reader, samples, infos, window, window));
  for (int i = 0; i < taken; i++)
    if (infos[i].valid_data) handle(samples[i]);
}

static void write_next(uint64_t seq) {
  outgoing->seq = (uint32_t)seq;
  checked(dds_write(writer, outgoing));
}

/* iceoryx connects apart from discovery, so sample 0 is repeated until one is counted. */
static void greet(void) {
  const Small *first = calloc(1, sizeof(Large));
  for (; tally_read(received) == 0; rest(0.02)) checked(dds_write(writer, first));
}

static bool is_repeat(const Small *sample) { return sample->seq == 0 && tally_read(received) == 1; }

static void count(const Small *sample) {
  if (!is_repeat(sample)) tally_add(received, sample->seq);
}

static void echo(const Small *sample) { checked(dds_write(writer, sample)); }

static void lap(const Small *sample) {
  static double sent;
  if (is_repeat(sample)) return;
  const double time = now();
  laps[sample->seq % MAX_LAPS] = (float)(time - sent);
  sent = time;
  tally_add(received, sample->seq);
  write_next(sample->seq + 1);
}

static int ascending(const void *a, const void *b) {
  return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static void print_percentiles(uint64_t from, uint64_t to) {
  if (to >= MAX_LAPS) fail("There are more round trips than room for their times. Measure for less long.");
  const float *sorted = laps + from;
  const size_t n = to - from;
  qsort(laps + from, n, sizeof *laps, ascending);
  printf(",\"p50\":%g,\"p99\":%g,\"p999\":%g", sorted[n / 2], sorted[n * 99 / 100], sorted[n * 999 / 1000]);
}

static void flood(void) {
  for (uint64_t seq = 1, known = 0;; seq++) {
    while (seq - known >= window && seq - (known = tally_read(received)) >= window) sched_yield();
    write_next(seq);
  }
}

int main(int argc, char **argv) {
  if (argc != 7) fail("Usage: cyclone pub|sub|ping|pong SIZE WARMUP SECONDS WINDOW FILE");
  const bool pub = strcmp(argv[1], "pub") == 0, sub = strcmp(argv[1], "sub") == 0;
  const bool ping = strcmp(argv[1], "ping") == 0, pong = !pub && !sub && !ping;
  const size_t size = (size_t)atol(argv[2]);
  const dds_topic_descriptor_t *type = size == sizeof(Small)    ? &Small_desc
                                       : size == sizeof(Medium) ? &Medium_desc
                                       : size == sizeof(Large)  ? &Large_desc
                                                                : NULL;
  window = (uint32_t)atoi(argv[5]);
  if (type == NULL || window > MAX_WINDOW) fail("There is no type of that size, or the window is too large.");

  const int file = open(argv[6], O_RDWR | O_CREAT, 0600);
  if (file < 0 || ftruncate(file, sizeof *received) != 0) fail("The file for the count cannot be made.");
  received = mmap(NULL, sizeof *received, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (received == MAP_FAILED) fail("The file for the count cannot be mapped.");

  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_INFINITY);
  dds_qset_history(qos, DDS_HISTORY_KEEP_LAST, MAX_WINDOW);
  const dds_entity_t participant = checked(dds_create_participant(DDS_DOMAIN_DEFAULT, NULL, NULL));
  const dds_entity_t there = checked(dds_create_topic(participant, type, "there", qos, NULL));
  const dds_entity_t back = checked(dds_create_topic(participant, type, "back", qos, NULL));
  if (!sub) {
    outgoing = memset(malloc(size), 0xee, size);
    outgoing->keyval = 0;
    writer = checked(dds_create_writer(participant, pong ? back : there, qos, NULL));
  }
  if (!pub) {
    for (uint32_t i = 0; i < window; i++) samples[i] = calloc(1, size);
    laps = calloc(MAX_LAPS, sizeof *laps);
    handle = sub ? count : ping ? lap : echo;
    dds_listener_t *listener = dds_create_listener(NULL);
    dds_lset_data_available(listener, on_data);
    checked(dds_create_reader(participant, ping ? back : there, qos, listener));
  }

  if (pub || ping) greet();
  if (pub) flood();
  if (!pong) tally_report(received, atof(argv[3]), atof(argv[4]), ping ? print_percentiles : NULL);
  for (;;) pause();
}
