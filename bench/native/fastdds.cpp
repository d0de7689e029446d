// A lossless stream through Fast DDS:  fastdds pub|sub SIZE WARMUP SECONDS WINDOW transport|sharing
//
// Its only transport is shared memory. "sharing" adds data sharing, which Fast DDS 2.9 refuses for a keyed
// type, so there the type has no key.
#include <cstring>
#include <string>
#include <vector>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/rtps/transport/shared_mem/SharedMemTransportDescriptor.h>

#include "tally.h"

using namespace eprosima::fastdds::dds;
namespace rtps = eprosima::fastrtps::rtps;

struct KeyedSeq {
  uint32_t seq = 0;
  uint32_t keyval = 0;
  std::vector<uint8_t> baggage;
};

constexpr uint32_t HEADER = 4, FIXED = 12;

// CDR by hand, for a little-endian host: no generated code does less.
struct KeyedSeqType : TopicDataType {
  KeyedSeqType(uint32_t size, bool keyed) {
    setName("KeyedSeq");
    m_typeSize = HEADER + size;
    m_isGetKeyDefined = keyed;
    auto_fill_type_object(false);
    auto_fill_type_information(false);
  }
  bool serialize(void *data, rtps::SerializedPayload_t *payload) override {
    const auto &sample = *static_cast<KeyedSeq *>(data);
    const uint32_t words[] = {0x100, sample.seq, sample.keyval, uint32_t(sample.baggage.size())};
    memcpy(payload->data, words, sizeof words);
    memcpy(payload->data + sizeof words, sample.baggage.data(), sample.baggage.size());
    payload->encapsulation = CDR_LE;
    payload->length = sizeof words + sample.baggage.size();
    return true;
  }
  bool deserialize(rtps::SerializedPayload_t *payload, void *data) override {
    if (payload->length < m_typeSize) fail("A sample is too short.");
    auto &sample = *static_cast<KeyedSeq *>(data);
    memcpy(&sample.seq, payload->data + HEADER, 4);
    memcpy(&sample.keyval, payload->data + HEADER + 4, 4);
    sample.baggage.assign(payload->data + HEADER + FIXED, payload->data + m_typeSize);
    return true;
  }
  std::function<uint32_t()> getSerializedSizeProvider(void *) override {
    return [this] { return m_typeSize; };
  }
  bool getKey(void *data, rtps::InstanceHandle_t *handle, bool) override {
    const uint32_t key = static_cast<KeyedSeq *>(data)->keyval;
    for (int i = 0; i < 16; i++) handle->value[i] = i < 4 ? uint8_t(key >> (24 - 8 * i)) : 0;
    return m_isGetKeyDefined;
  }
  void *createData() override { return new KeyedSeq; }
  void deleteData(void *data) override { delete static_cast<KeyedSeq *>(data); }
  bool is_bounded() const override { return true; }
};

struct Receiver : DataReaderListener {
  uint64_t count = 0;
  KeyedSeq sample;
  void on_data_available(DataReader *reader) override {
    SampleInfo info;
    while (reader->take_next_sample(&sample, &info) == ReturnCode_t::RETCODE_OK)
      if (info.valid_data) tally_add(&count, sample.seq);
  }
};

template <typename Entity> Entity *checked(Entity *entity) {
  if (entity == nullptr) fail("Fast DDS refused to create an entity.");
  return entity;
}

template <typename Qos> Qos lossless(Qos qos, int32_t window, bool sharing) {
  qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
  qos.reliability().max_blocking_time = {1, 0};
  qos.durability().kind = VOLATILE_DURABILITY_QOS;
  qos.history().kind = KEEP_ALL_HISTORY_QOS;
  qos.resource_limits().max_instances = 1;
  qos.resource_limits().max_samples = window;
  qos.resource_limits().max_samples_per_instance = window;
  qos.resource_limits().allocated_samples = window;
  qos.endpoint().history_memory_policy = rtps::PREALLOCATED_MEMORY_MODE;
  if (sharing) qos.data_sharing().on("");
  else qos.data_sharing().off();
  return qos;
}

int main(int argc, char **argv) {
  if (argc != 7) fail("Usage: fastdds pub|sub SIZE WARMUP SECONDS WINDOW transport|sharing");
  const uint32_t size = atoi(argv[2]);
  const int32_t window = atoi(argv[5]);
  const bool sharing = std::string(argv[6]) == "sharing";

  // Room for a whole window, so that nothing is dropped and repaired, and messages that need no fragments.
  auto transport = std::make_shared<eprosima::fastdds::rtps::SharedMemTransportDescriptor>();
  transport->segment_size(2 * window * (size + 512) + (1 << 20));
  transport->max_message_size(std::max(65500u, size + 1024));
  transport->port_queue_capacity(std::max(512, 4 * window));
  DomainParticipantQos participantQos;
  participantQos.transport().use_builtin_transports = false;
  participantQos.transport().user_transports.push_back(transport);
  auto *participant = checked(DomainParticipantFactory::get_instance()->create_participant(0, participantQos));
  TypeSupport(new KeyedSeqType(size, !sharing)).register_type(participant);
  auto *topic = checked(participant->create_topic("data", "KeyedSeq", TOPIC_QOS_DEFAULT));

  if (std::string(argv[1]) == "sub") {
    auto qos = lossless(DATAREADER_QOS_DEFAULT, window, sharing);
    qos.reliable_reader_qos().times.heartbeatResponseDelay = {0, 0};
    Receiver receiver;
    checked(participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT)->create_datareader(topic, qos, &receiver));
    tally_report(&receiver.count, atof(argv[3]), atof(argv[4]), nullptr);
  }

  // By default a full writer waits up to 3 s for the heartbeat whose answer makes room.
  auto qos = lossless(DATAWRITER_QOS_DEFAULT, window, sharing);
  qos.reliable_writer_qos().times.heartbeatPeriod = {0, 1000000};
  qos.reliable_writer_qos().times.nackResponseDelay = {0, 0};
  // A reader acknowledges a shared sample before it has read it. Without spare room it is overwritten, and lost.
  if (sharing) qos.resource_limits().extra_samples = window;
  auto *writer = checked(participant->create_publisher(PUBLISHER_QOS_DEFAULT)->create_datawriter(topic, qos));
  for (PublicationMatchedStatus matched; matched.current_count == 0; rest(0.001))
    writer->get_publication_matched_status(matched);
  // The reader matches a little later, and with data sharing it skips what was written before.
  rest(0.2);

  KeyedSeq sample;
  sample.baggage.assign(size - FIXED, 0xee);
  for (;;)
    if (writer->write(&sample)) sample.seq++;
}
