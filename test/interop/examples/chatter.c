// Stands in for a ROS 2 node on Cyclone DDS. With "talk" it writes until it is ended; with "listen" it prints
// five messages.
#include <dds/dds.h>
#include <stdio.h>
#include <string.h>
#include "chatter.h"

int main(int argc, char **argv) {
  dds_entity_t participant = dds_create_participant(DDS_DOMAIN_DEFAULT, NULL, NULL);
  dds_entity_t topic = dds_create_topic(participant, &std_msgs_msg_dds__String__desc, "rt/chatter", NULL, NULL);
  if (argc < 2 || topic < 0) return 1;
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_INFINITY);
  dds_qset_history(qos, DDS_HISTORY_KEEP_LAST, 10);

  if (!strcmp(argv[1], "talk")) {
    dds_entity_t writer = dds_create_writer(participant, topic, qos, NULL);
    char text[32];
    for (int count = 1;; count++, dds_sleepfor(DDS_MSECS(100))) {
      snprintf(text, sizeof text, "Hello World: %d", count);
      if (dds_write(writer, &(std_msgs_msg_dds__String_){text}) < 0) return 1;
    }
  }

  dds_entity_t reader = dds_create_reader(participant, topic, qos, NULL);
  for (int count = 0; count < 5; dds_sleepfor(DDS_MSECS(5))) {
    void *loan = NULL;
    dds_sample_info_t info;
    if (dds_take(reader, &loan, &info, 1, 1) < 1) continue;
    if (info.valid_data) count += puts(((std_msgs_msg_dds__String_ *)loan)->data) >= 0;
    dds_return_loan(reader, &loan, 1);
  }
  return dds_delete(participant) < 0;
}
