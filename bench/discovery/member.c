/* One process of the discovery benchmark on Cyclone DDS. member.ts describes the arguments and the output. */
#include <dds/dds.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "reading.h"

enum { PAIRS = 5 };

static dds_entity_t must(dds_entity_t result) {
  if (result >= 0) return result;
  fprintf(stderr, "%s\n", dds_strretcode(result));
  exit(1);
}

static dds_entity_t topic_of(dds_entity_t participant, int number) {
  char name[32];
  snprintf(name, sizeof name, "topic%d", number);
  return must(dds_create_topic(participant, &bench_Reading_desc, name, NULL, NULL));
}

int main(int argc, char **argv) {
  if (argc < 5) return 2;
  const int first = atoi(argv[1]), count = atoi(argv[2]), topics = atoi(argv[3]), matches = atoi(argv[4]);
  dds_entity_t writers[count * PAIRS], readers[count * PAIRS];
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_MSECS(100));
  setvbuf(stdout, NULL, _IOLBF, 0);
  puts("ready");
  if (getchar() == EOF) return 1;

  dds_entity_t participant = 0;
  for (int at = 0; at < count * PAIRS; at++) {
    const int number = first * PAIRS + at;
    if (at % PAIRS == 0) participant = must(dds_create_participant(0, NULL, NULL));
    writers[at] = must(dds_create_writer(participant, topic_of(participant, number % topics), qos, NULL));
    readers[at] = must(dds_create_reader(participant, topic_of(participant, (number + PAIRS) % topics), qos, NULL));
  }
  for (int at = 0; at < count * PAIRS; at++) {
    while (dds_get_matched_subscriptions(writers[at], NULL, 0) < matches ||
           dds_get_matched_publications(readers[at], NULL, 0) < matches)
      dds_sleepfor(DDS_MSECS(2));
  }
  puts("matched");
  while (getchar() != EOF) continue;
  _exit(0);
}
