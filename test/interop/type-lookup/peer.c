// A Cyclone DDS participant. It writes topic "theirs", reads topic "evolved", and prints a line for each
// publication of another participant: whether it could resolve the type, and on a match of the reader.
#include <stdio.h>
#include <string.h>
#include <dds/dds.h>
#include "type-objects.h"

static void on_match(dds_entity_t reader, const dds_subscription_matched_status_t status, void *arg) {
  if (status.current_count_change > 0) puts("matched evolved");
}

int main(void) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  dds_entity_t participant = dds_create_participant(0, NULL, NULL);
  dds_create_writer(participant, dds_create_topic(participant, &ids_Unions_desc, "theirs", NULL, NULL), NULL, NULL);
  dds_listener_t *listener = dds_create_listener(NULL);
  dds_lset_subscription_matched(listener, on_match);
  dds_create_reader(participant, dds_create_topic(participant, &ids_Bytes_desc, "evolved", NULL, NULL), NULL, listener);
  dds_entity_t publications = dds_create_reader(participant, DDS_BUILTIN_TOPIC_DCPSPUBLICATION, NULL, NULL);

  for (dds_time_t end = dds_time() + DDS_SECS(30); dds_time() < end; dds_sleepfor(DDS_MSECS(10))) {
    void *sample = NULL;
    dds_sample_info_t info;
    if (dds_take(publications, &sample, &info, 1, 1) < 1) continue;
    dds_builtintopic_endpoint_t *endpoint = sample;
    const dds_typeinfo_t *type = NULL;
    dds_topic_descriptor_t *descriptor;
    if (info.valid_data && strcmp(endpoint->topic_name, "theirs") != 0) {
      dds_builtintopic_get_endpoint_type_info(endpoint, &type);
      if (!type) printf("untyped %s\n", endpoint->topic_name);
      else if (dds_create_topic_descriptor(DDS_FIND_SCOPE_GLOBAL, participant, type, DDS_SECS(5), &descriptor) < 0)
        printf("unresolved %s\n", endpoint->topic_name);
      else printf("resolved %s %s\n", endpoint->topic_name, descriptor->m_typename);
    }
    dds_return_loan(publications, &sample, 1);
  }
  return 0;
}
