// A Cyclone DDS program that knows nothing of Weft. It answers one setpoint with its status.
#include <dds/dds.h>
#include <stdio.h>
#include <stdlib.h>
#include "heating.h"

// Cyclone DDS picks an outside interface by default, and Weft stays on loopback.
static const char *ON_LOOPBACK =
    "<General><Interfaces><NetworkInterface address=\"127.0.0.1\"/></Interfaces></General>";

static dds_return_t check(dds_return_t result) {
  if (result >= 0) return result;
  fprintf(stderr, "thermostat: %s\n", dds_strretcode(result));
  exit(1);
}

static void wait_for(dds_entity_t entity, uint32_t status) {
  dds_entity_t waitset = check(dds_create_waitset(dds_get_participant(entity)));
  check(dds_set_status_mask(entity, status));
  check(dds_waitset_attach(waitset, entity, 0));
  if (check(dds_waitset_wait(waitset, NULL, 0, DDS_SECS(60))) == 0) check(DDS_RETCODE_TIMEOUT);
  dds_delete(waitset);
}

int main(void) {
  dds_domainid_t id = getenv("DOMAIN_ID") ? atoi(getenv("DOMAIN_ID")) : 0;
  dds_entity_t domain = check(dds_create_domain(id, ON_LOOPBACK));
  dds_entity_t participant = check(dds_create_participant(id, NULL, NULL));

  // The same as presets.latest.
  dds_qos_t *qos = dds_create_qos();
  dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_MSECS(100));
  dds_qset_durability(qos, DDS_DURABILITY_TRANSIENT_LOCAL);
  dds_entity_t setpoints = check(dds_create_topic(participant, &heating_Setpoint_desc, "setpoints", qos, NULL));
  dds_entity_t statuses = check(dds_create_topic(participant, &heating_Status_desc, "statuses", qos, NULL));
  dds_entity_t reader = check(dds_create_reader(participant, setpoints, qos, NULL));
  dds_entity_t writer = check(dds_create_writer(participant, statuses, qos, NULL));
  dds_delete_qos(qos);

  heating_Setpoint setpoint = {0};
  dds_sample_info_t info;
  wait_for(reader, DDS_DATA_AVAILABLE_STATUS);
  check(dds_take(reader, (void *[]){&setpoint}, &info, 1, 1));
  printf("The %s is set to %.1f.\n", setpoint.room, setpoint.celsius);

  heating_Status status = {.celsius = 18.5};
  snprintf(status.room, sizeof status.room, "%s", setpoint.room);
  status.burner = status.celsius < setpoint.celsius ? heating_FIRING : heating_IDLE;
  wait_for(writer, DDS_PUBLICATION_MATCHED_STATUS);
  check(dds_write(writer, &status));
  check(dds_wait_for_acks(writer, DDS_SECS(60)));
  check(dds_delete(domain));
}
