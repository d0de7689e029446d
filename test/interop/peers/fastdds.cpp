// A participant of Fast DDS 2 or 3 that obeys the commands in peers.js. Its arguments are the domain and a lease.
#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/DataWriterListener.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <sstream>
#include "commands.h"
// The generated code is compiled with this file, so that the library's headers are read only once.
#if RELEASE == 2
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>
#include "echo.cxx"
#include "echoPubSubTypes.cxx"
#include "peer.cxx"
#include "peerPubSubTypes.cxx"
#include "peerTypeObject.cxx"
using eprosima::fastrtps::Duration_t;
using eprosima::fastrtps::rtps::WriteParams;
using eprosima::fastrtps::rtps::PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
static const auto RETCODE_OK = ReturnCode_t::RETCODE_OK;
#else
#include <fastdds/rtps/common/WriteParams.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>
#include "echoPubSubTypes.cxx"
#include "echoTypeObjectSupport.cxx"
#include "flexiblePubSubTypes.cxx"
#include "flexibleTypeObjectSupport.cxx"
#include "peerPubSubTypes.cxx"
#include "peerTypeObjectSupport.cxx"
using eprosima::fastdds::rtps::PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
using eprosima::fastdds::rtps::WriteParams;
#endif

using namespace eprosima::fastdds::dds;

static DomainParticipant *participant;

static Duration_t milliseconds(int count) { return Duration_t(count / 1000, count % 1000 * 1000000); }

// Both types have the same members, so one class of samples serves both.
struct Endpoint : DataWriterListener, DataReaderListener {
  int id;
  DataWriter *writer;
  DataReader *reader;
  ContentFilteredTopic *filtered;
  // This version does not give the key of a change of state.
  std::map<InstanceHandle_t, std::string> names;

  void on_data_available(DataReader *from) override {
    peer::Sample sample;
    for (SampleInfo info; from->take_next_sample(&sample, &info) == RETCODE_OK;) {
      std::string &name = names[info.instance_handle];
      if (info.valid_data) {
        name = sample.name().c_str();
        SAMPLE_EVENT(id, name.c_str(), sample.seq(), sample.payload().data(), sample.payload().size());
      }
      if (info.instance_state != ALIVE_INSTANCE_STATE)
        EVENT("state", id, ",\"name\":\"%s\",\"state\":\"%s\"", name.c_str(),
              info.instance_state == NOT_ALIVE_DISPOSED_INSTANCE_STATE ? "notAliveDisposed" : "notAliveNoWriters");
    }
  }
  void on_publication_matched(DataWriter *, const PublicationMatchedStatus &s) override {
    EVENT("matched", id, ",\"count\":%d", s.current_count);
  }
  void on_subscription_matched(DataReader *, const SubscriptionMatchedStatus &s) override {
    EVENT("matched", id, ",\"count\":%d", s.current_count);
  }
  void on_offered_incompatible_qos(DataWriter *, const OfferedIncompatibleQosStatus &s) override {
    EVENT("incompatible", id, ",\"policy\":%d", s.last_policy_id);
  }
  void on_requested_incompatible_qos(DataReader *, const RequestedIncompatibleQosStatus &s) override {
    EVENT("incompatible", id, ",\"policy\":%d", s.last_policy_id);
  }
  void on_requested_deadline_missed(DataReader *, const RequestedDeadlineMissedStatus &) override {
    EVENT("deadlineMissed", id, "");
  }
  void on_sample_lost(DataReader *, const SampleLostStatus &s) override {
    EVENT("lost", id, ",\"count\":%d", s.total_count);
  }
  void on_liveliness_changed(DataReader *, const LivelinessChangedStatus &s) override {
    EVENT("liveliness", id, ",\"alive\":%d,\"notAlive\":%d", s.alive_count, s.not_alive_count);
  }
};

static Endpoint endpoints[MAX_ENDPOINTS];

#if RELEASE == 2
static DataRepresentationQosPolicy &representations(DataReaderQos &qos) { return qos.type_consistency().representation; }
#else
static DataRepresentationQosPolicy &representations(DataReaderQos &qos) { return qos.representation(); }
#endif
static DataRepresentationQosPolicy &representations(DataWriterQos &qos) { return qos.representation(); }

template <class Qos> static Qos qos_of_command() {
  Qos qos;
  qos.reliability().kind = number("reliable", 1) ? RELIABLE_RELIABILITY_QOS : BEST_EFFORT_RELIABILITY_QOS;
  qos.reliability().max_blocking_time = milliseconds(30000);
  qos.history().kind = number("depth", 0) ? KEEP_LAST_HISTORY_QOS : KEEP_ALL_HISTORY_QOS;
  qos.history().depth = std::max(1, number("depth", 0));
  qos.durability().kind = number("durable", 0) ? TRANSIENT_LOCAL_DURABILITY_QOS : VOLATILE_DURABILITY_QOS;
  if (has("representation"))
    representations(qos).m_value = {is("representation", "xcdr2") ? XCDR2_DATA_REPRESENTATION : XCDR_DATA_REPRESENTATION};
  qos.resource_limits().max_samples = qos.resource_limits().max_instances = 0;
  qos.resource_limits().max_samples_per_instance = 0;
  qos.endpoint().history_memory_policy = PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
  qos.data_sharing().off();
  if (has("strength")) qos.ownership().kind = EXCLUSIVE_OWNERSHIP_QOS;
  if (has("deadline")) qos.deadline().period = milliseconds(number("deadline", 0));
  if (has("lease")) {
    qos.liveliness().kind = is("liveliness", "manualByTopic")         ? MANUAL_BY_TOPIC_LIVELINESS_QOS
                            : is("liveliness", "manualByParticipant") ? MANUAL_BY_PARTICIPANT_LIVELINESS_QOS
                                                                      : AUTOMATIC_LIVELINESS_QOS;
    qos.liveliness().lease_duration = milliseconds(number("lease", 0));
    qos.liveliness().announcement_period = milliseconds(number("lease", 0) / 4);
  }
  return qos;
}

template <class Qos> static Qos group_qos() {
  Qos qos;
  if (has("partition")) qos.partition().push_back(text("partition", ""));
  return qos;
}

static Topic *topic_of_command() {
  const char *name = text("topic", "");
  if (auto *known = participant->lookup_topicdescription(name)) return static_cast<Topic *>(known);
  const char *type = is("type", "appendable") ? "peer::OpenSample" : "peer::Sample";
  return participant->create_topic(name, type, TOPIC_QOS_DEFAULT);
}

static std::vector<std::string> parameters() {
  std::vector<std::string> list;
  std::istringstream all(text("parameters", ""));
  for (std::string one; std::getline(all, one, ',');) list.push_back(one);
  return list;
}

static bool create_writer(Endpoint &endpoint) {
  auto qos = qos_of_command<DataWriterQos>();
  qos.ownership_strength().value = number("strength", 0);
  qos.writer_data_lifecycle().autodispose_unregistered_instances = false;
  Publisher *publisher = participant->create_publisher(group_qos<PublisherQos>());
  return (endpoint.writer = publisher->create_datawriter(topic_of_command(), qos, &endpoint));
}

static bool create_reader(Endpoint &endpoint) {
  TopicDescription *topic = topic_of_command();
  if (has("filter")) {
    std::string name = topic->get_name() + "/" + std::to_string(endpoint.id);
    topic = endpoint.filtered =
        participant->create_contentfilteredtopic(name, topic_of_command(), text("filter", ""), parameters());
    if (!topic) return false;
  }
  Subscriber *subscriber = participant->create_subscriber(group_qos<SubscriberQos>());
  return (endpoint.reader = subscriber->create_datareader(topic, qos_of_command<DataReaderQos>(), &endpoint));
}

// Release 2 answers with a bool, and release 3 with a code.
static bool written(bool result) { return result; }
static bool written(int32_t code) { return code == 0; }

static bool write_samples(DataWriter *writer, peer::Sample &sample) {
  sample.payload().resize(number("size", 0));
  sample.seq(number("seq", 0));
  for (int count = number("count", 1); count > 0; count--, sample.seq()++) {
    fill(sample.payload().data(), sample.payload().size(), sample.seq());
    if (!written(writer->write(&sample))) return false;
  }
  return true;
}

static bool ok(ReturnCode_t code) { return code == RETCODE_OK; }

// A dispose is sent back for the sample that this reader had under the same handle, so a wrong key hash shows.
template <class Sample> struct Echo : DataReaderListener {
  DataWriter *writer;
  std::map<InstanceHandle_t, Sample> samples;

  void on_data_available(DataReader *from) override {
    Sample sample;
    for (SampleInfo info; ok(from->take_next_sample(&sample, &info));) {
      // The echo names the sample that it answers, or else passes on the related identity that has come with it.
      bool isRelated = info.related_sample_identity != decltype(info.sample_identity)::unknown();
      WriteParams params;
      params.related_sample_identity(isRelated ? info.related_sample_identity : info.sample_identity);
      if (info.valid_data) writer->write(&(samples[info.instance_handle] = sample), params);
      auto known = samples.find(info.instance_handle);
      if (info.instance_state == NOT_ALIVE_DISPOSED_INSTANCE_STATE && known != samples.end())
        writer->dispose(&known->second, HANDLE_NIL);
    }
  }
};

template <class Support> static bool start_echo() {
  TypeSupport type(new Support());
  if (!is("type", type.get_type_name().c_str())) return false;
  type.register_type(participant);
  auto topic = [&](const char *key) {
    return participant->create_topic(text(key, ""), type.get_type_name(), TOPIC_QOS_DEFAULT);
  };
  auto *listener = new Echo<typename Support::type>();
  Publisher *publisher = participant->create_publisher(PUBLISHER_QOS_DEFAULT);
  Subscriber *subscriber = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT);
  listener->writer = publisher->create_datawriter(topic("to"), qos_of_command<DataWriterQos>());
  return subscriber->create_datareader(topic("from"), qos_of_command<DataReaderQos>(), listener);
}

static bool obey(const std::string &verb, Endpoint &endpoint) {
  DataWriter *writer = endpoint.writer;
  DataReader *reader = endpoint.reader;
  peer::Sample sample;
  sample.name(text("name", "a"));
  if (verb == "writer") return create_writer(endpoint);
  if (verb == "reader") return create_reader(endpoint);
#if RELEASE == 3
  if (verb == "echo" && (start_echo<echo::ChangingPubSubType>() || start_echo<echo::SparsePubSubType>())) return true;
#endif
  if (verb == "echo")
    return start_echo<echo::MixedPubSubType>() || start_echo<echo::PaddedPubSubType>() ||
           start_echo<echo::BorderPubSubType>() || start_echo<echo::NamedPubSubType>() ||
           start_echo<echo::WidePubSubType>() || start_echo<echo::SmallPubSubType>();
  if (verb == "parameters") return endpoint.filtered && ok(endpoint.filtered->set_expression_parameters(parameters()));
  if (verb == "delete" && reader)
    return ok(const_cast<Subscriber *>(reader->get_subscriber())->delete_datareader(reader));
  if (!writer) return false;
  if (verb == "write") return write_samples(writer, sample);
  if (verb == "dispose") return ok(writer->dispose(&sample, HANDLE_NIL));
  if (verb == "unregister") return ok(writer->unregister_instance(&sample, HANDLE_NIL));
  if (verb == "assert") return ok(writer->assert_liveliness());
  if (verb == "acknowledged") return ok(writer->wait_for_acknowledgments(milliseconds(30000)));
  if (verb == "delete") return ok(const_cast<Publisher *>(writer->get_publisher())->delete_datawriter(writer));
  return false;
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  // Its own shared-memory transport would leave files behind when the process is killed.
  DomainParticipantQos qos;
  qos.transport().use_builtin_transports = false;
  qos.transport().user_transports.push_back(std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>());
  if (argc > 2) {
    auto &discovery = qos.wire_protocol().builtin.discovery_config;
    discovery.leaseDuration = milliseconds(atoi(argv[2]));
    discovery.leaseDuration_announcementperiod = milliseconds(atoi(argv[2]) / 4);
  }
  // One name=value on each line.
  std::istringstream properties(getenv("PEER_PROPERTIES") ? getenv("PEER_PROPERTIES") : "");
  for (std::string name, value; std::getline(properties, name, '=') && std::getline(properties, value);)
    qos.properties().properties().emplace_back(name, value);
  auto *factory = DomainParticipantFactory::get_instance();
  participant = factory->create_participant(argc > 1 ? atoi(argv[1]) : 0, qos);
  if (!participant) return 1;
#if RELEASE == 2
  registerpeerTypes();
#endif
  TypeSupport(new peer::SamplePubSubType()).register_type(participant);
  TypeSupport(new peer::OpenSamplePubSubType()).register_type(participant);
  for (const char *verb; (verb = next_command());) {
    int id = number("id", 0) % MAX_ENDPOINTS;
    endpoints[id].id = id;
    EVENT("done", id, ",\"error\":\"%s\"", obey(verb, endpoints[id]) ? "" : "Failed");
  }
  participant->delete_contained_entities();
  return !ok(factory->delete_participant(participant));
}
