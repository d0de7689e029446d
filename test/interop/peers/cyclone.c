// A Cyclone DDS participant that obeys the commands in peers.js. Its argument is the domain.
#include <dds/dds.h>
#include "commands.h"
#include "echo.h"
#include "flexible.h"
#include "peer.h"

#define ID(arg) ((int)(intptr_t)(arg))

static dds_entity_t participant, endpoints[MAX_ENDPOINTS];

/* Both types have the same layout in C. */
static void on_data(dds_entity_t reader, void *arg) {
  dds_sample_info_t info;
  for (void *loan = NULL; dds_take(reader, &loan, &info, 1, 1) == 1; loan = NULL) {
    const peer_Sample *sample = loan;
    if (info.valid_data)
      SAMPLE_EVENT(ID(arg), sample->name, sample->seq, sample->payload._buffer, sample->payload._length);
    if (info.instance_state != DDS_IST_ALIVE)
      EVENT("state", ID(arg), ",\"name\":\"%s\",\"state\":\"%s\"", sample->name,
            info.instance_state == DDS_IST_NOT_ALIVE_DISPOSED ? "notAliveDisposed" : "notAliveNoWriters");
    dds_return_loan(reader, &loan, 1);
  }
}

#define LISTENER(status, ...) \
  static void on_##status(dds_entity_t entity, const dds_##status##_status_t s, void *arg) { __VA_ARGS__; }

LISTENER(publication_matched, EVENT("matched", ID(arg), ",\"count\":%u", s.current_count))
LISTENER(subscription_matched, EVENT("matched", ID(arg), ",\"count\":%u", s.current_count))
LISTENER(offered_incompatible_qos, EVENT("incompatible", ID(arg), ",\"policy\":%u", s.last_policy_id))
LISTENER(requested_incompatible_qos, EVENT("incompatible", ID(arg), ",\"policy\":%u", s.last_policy_id))
LISTENER(requested_deadline_missed, EVENT("deadlineMissed", ID(arg), ""))
LISTENER(sample_lost, EVENT("lost", ID(arg), ",\"count\":%u", s.total_count))
LISTENER(liveliness_changed,
         EVENT("liveliness", ID(arg), ",\"alive\":%u,\"notAlive\":%u", s.alive_count, s.not_alive_count))

static dds_qos_t *qos_of_command(void) {
  dds_qos_t *qos = dds_create_qos();
  int depth = number("depth", 0);
  dds_history_kind_t history = depth ? DDS_HISTORY_KEEP_LAST : DDS_HISTORY_KEEP_ALL;
  dds_qset_reliability(qos, number("reliable", 1) ? DDS_RELIABILITY_RELIABLE : DDS_RELIABILITY_BEST_EFFORT,
                       DDS_SECS(30));
  dds_qset_history(qos, history, depth);
  dds_qset_writer_data_lifecycle(qos, false);
  if (number("durable", 0)) {
    dds_qset_durability(qos, DDS_DURABILITY_TRANSIENT_LOCAL);
    /* This, not the history policy, is what a late joiner gets from Cyclone DDS. */
    dds_qset_durability_service(qos, 0, history, depth, -1, -1, -1);
  }
  if (has("strength")) {
    dds_qset_ownership(qos, DDS_OWNERSHIP_EXCLUSIVE);
    dds_qset_ownership_strength(qos, number("strength", 0));
  }
  if (has("deadline")) dds_qset_deadline(qos, DDS_MSECS(number("deadline", 0)));
  if (has("lease")) {
    dds_liveliness_kind_t kind = is("liveliness", "manualByTopic")         ? DDS_LIVELINESS_MANUAL_BY_TOPIC
                                 : is("liveliness", "manualByParticipant") ? DDS_LIVELINESS_MANUAL_BY_PARTICIPANT
                                                                           : DDS_LIVELINESS_AUTOMATIC;
    dds_qset_liveliness(qos, kind, DDS_MSECS(number("lease", 0)));
  }
  if (has("partition")) dds_qset_partition1(qos, text("partition", ""));
  return qos;
}

static dds_return_t create(int id, bool is_writer) {
  if (has("filter")) return DDS_RETCODE_UNSUPPORTED;
  const dds_topic_descriptor_t *type = is("type", "appendable") ? &peer_OpenSample_desc : &peer_Sample_desc;
  dds_entity_t topic = dds_create_topic(participant, type, text("topic", ""), NULL, NULL);
  dds_qos_t *qos = qos_of_command();
  dds_listener_t *listener = dds_create_listener((void *)(intptr_t)id);
  dds_lset_data_available(listener, on_data);
  dds_lset_publication_matched(listener, on_publication_matched);
  dds_lset_subscription_matched(listener, on_subscription_matched);
  dds_lset_offered_incompatible_qos(listener, on_offered_incompatible_qos);
  dds_lset_requested_incompatible_qos(listener, on_requested_incompatible_qos);
  dds_lset_requested_deadline_missed(listener, on_requested_deadline_missed);
  dds_lset_sample_lost(listener, on_sample_lost);
  dds_lset_liveliness_changed(listener, on_liveliness_changed);
  endpoints[id] = (is_writer ? dds_create_writer : dds_create_reader)(participant, topic, qos, listener);
  dds_delete_listener(listener);
  dds_delete_qos(qos);
  return endpoints[id];
}

static dds_return_t write_samples(dds_entity_t writer, peer_Sample *sample) {
  dds_return_t result = 0;
  uint32_t size = number("size", 0);
  sample->payload = (dds_sequence_octet){size, size, malloc(size), false};
  sample->seq = number("seq", 0);
  for (int count = number("count", 1); count > 0 && result == 0; count--, sample->seq++) {
    fill(sample->payload._buffer, size, sample->seq);
    result = dds_write(writer, sample);
  }
  free(sample->payload._buffer);
  return result;
}

/* Asks the first remote writer on the topic for its type. */
static dds_return_t resolve(int id) {
  dds_entity_t publications = dds_create_reader(participant, DDS_BUILTIN_TOPIC_DCPSPUBLICATION, NULL, NULL);
  for (dds_time_t end = dds_time() + DDS_SECS(30); dds_time() < end; dds_sleepfor(DDS_MSECS(5))) {
    void *loan = NULL;
    dds_sample_info_t info;
    if (dds_take(publications, &loan, &info, 1, 1) < 1) continue;
    dds_builtintopic_endpoint_t *writer = loan;
    if (info.valid_data && is("topic", writer->topic_name)) {
      const dds_typeinfo_t *type = NULL;
      dds_topic_descriptor_t *learned;
      dds_builtintopic_get_endpoint_type_info(writer, &type);
      if (!type) return DDS_RETCODE_PRECONDITION_NOT_MET;
      dds_return_t result =
          dds_create_topic_descriptor(DDS_FIND_SCOPE_GLOBAL, participant, type, DDS_SECS(20), &learned);
      if (result == 0) EVENT("type", id, ",\"name\":\"%s\",\"keys\":%u", learned->m_typename, learned->m_nkeys);
      return result;
    }
    dds_return_loan(publications, &loan, 1);
  }
  return DDS_RETCODE_TIMEOUT;
}

/* A sample that is taken with a change of state has the key members, which is all that a dispose needs. */
static void on_echo(dds_entity_t reader, void *writer) {
  dds_sample_info_t info;
  for (void *loan = NULL; dds_take(reader, &loan, &info, 1, 1) == 1; loan = NULL) {
    if (info.valid_data) dds_write(ID(writer), loan);
    if (info.instance_state == DDS_IST_NOT_ALIVE_DISPOSED) dds_dispose(ID(writer), loan);
    dds_return_loan(reader, &loan, 1);
  }
}

static dds_return_t start_echo(void) {
  const dds_topic_descriptor_t *types[] = {&echo_Mixed_desc, &echo_Padded_desc,   &echo_Border_desc,
                                           &echo_Named_desc, &echo_Changing_desc, &echo_Sparse_desc,
                                           &echo_Small_desc};
  for (size_t index = 0; index < sizeof types / sizeof *types; index++) {
    if (!is("type", types[index]->m_typename)) continue;
    dds_entity_t in = dds_create_topic(participant, types[index], text("from", ""), NULL, NULL);
    dds_entity_t out = dds_create_topic(participant, types[index], text("to", ""), NULL, NULL);
    dds_qos_t *qos = qos_of_command();
    dds_listener_t *listener = dds_create_listener((void *)(intptr_t)dds_create_writer(participant, out, qos, NULL));
    dds_lset_data_available(listener, on_echo);
    return dds_create_reader(participant, in, qos, listener);
  }
  return DDS_RETCODE_UNSUPPORTED;
}

static dds_return_t obey(const char *verb, int id) {
  dds_entity_t endpoint = endpoints[id];
  peer_Sample sample = {.name = (char *)text("name", "a")};
  if (!strcmp(verb, "writer")) return create(id, true);
  if (!strcmp(verb, "reader")) return create(id, false);
  if (!strcmp(verb, "write")) return write_samples(endpoint, &sample);
  if (!strcmp(verb, "dispose")) return dds_dispose(endpoint, &sample);
  if (!strcmp(verb, "unregister")) return dds_unregister_instance(endpoint, &sample);
  if (!strcmp(verb, "assert")) return dds_assert_liveliness(endpoint);
  if (!strcmp(verb, "acknowledged")) return dds_wait_for_acks(endpoint, DDS_SECS(30));
  if (!strcmp(verb, "delete")) return dds_delete(endpoint);
  if (!strcmp(verb, "echo")) return start_echo();
  if (!strcmp(verb, "resolve")) return resolve(id);
  return DDS_RETCODE_UNSUPPORTED;
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  participant = dds_create_participant(argc > 1 ? atoi(argv[1]) : 0, NULL, NULL);
  if (participant < 0) return 1;
  for (const char *verb; (verb = next_command());) {
    int id = number("id", 0) % MAX_ENDPOINTS;
    dds_return_t result = obey(verb, id);
    EVENT("done", id, ",\"error\":\"%s\"", result < 0 ? dds_strretcode(result) : "");
  }
  return dds_delete(participant) < 0;
}
