// A Cyclone DDS reader of "topic" that prints each sample as its sensor and number. Its argument is its
// durability kind, from 0 (volatile) to 3 (persistent).
#include <stdio.h>
#include <stdlib.h>
#include <dds/dds.h>
#include "reading.h"

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  dds_entity_t participant = dds_create_participant(0, NULL, NULL);
  dds_entity_t topic = dds_create_topic(participant, &test_Reading_desc, "topic", NULL, NULL);
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_SECS(1));
  dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
  dds_qset_durability(qos, (dds_durability_kind_t)atoi(argv[1]));
  dds_entity_t reader = dds_create_reader(participant, topic, qos, NULL);

  for (dds_time_t end = dds_time() + DDS_SECS(100); dds_time() < end;) {
    void *sample = NULL;
    dds_sample_info_t info;
    if (dds_take(reader, &sample, &info, 1, 1) < 1) {
      dds_sleepfor(DDS_MSECS(10));
      continue;
    }
    const test_Reading *reading = sample;
    if (info.valid_data) printf("%s%u\n", reading->sensor, reading->seq);
    dds_return_loan(reader, &sample, 1);
  }
  return 0;
}
