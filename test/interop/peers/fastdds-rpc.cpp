// A replier or a requester of Fast DDS 2 or 3 for the service "calc/add", by the enhanced mapping of DDS-RPC.
//
//   replier <id> own|asked       names the request's own identity in a reply, or the one that the request asks for
//   requester <a> own|reader     makes 20 calls; with "reader" it asks for its reader's GUID, as ROS 2 does
#include <chrono>
#include <cstdio>
#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <thread>
#if RELEASE == 2
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>
#include "rpc.cxx"
#include "rpcPubSubTypes.cxx"
using namespace eprosima::fastrtps::rtps;
static const auto RETCODE_OK = ReturnCode_t::RETCODE_OK;
#else
#include <fastdds/rtps/common/WriteParams.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>
#include "rpcPubSubTypes.cxx"
#include "rpcTypeObjectSupport.cxx"
using eprosima::fastdds::rtps::SampleIdentity;
using eprosima::fastdds::rtps::WriteParams;
#endif

using namespace eprosima::fastdds::dds;

static void next(DataReader *reader, void *sample, SampleInfo &info) {
  while (reader->take_next_sample(sample, &info) != RETCODE_OK || !info.valid_data) reader->wait_for_unread_message({1, 0});
}

static void reply(DataReader *reader, DataWriter *writer, int id, bool asked) {
  for (;;) {
    calc::Add_Request request;
    calc::Add_Reply reply;
    SampleInfo info;
    WriteParams parameters;
    next(reader, &request, info);
    printf("{\"served\":%d}\n", request.a());
    reply.sum(request.a() + request.b());
    reply.server(id);
    parameters.related_sample_identity(asked ? info.related_sample_identity : info.sample_identity);
    writer->write(&reply, parameters);
  }
}

static void request(DataReader *reader, DataWriter *writer, int a, bool namesReader) {
  PublicationMatchedStatus readers;
  SubscriptionMatchedStatus writers;
  do {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    writer->get_publication_matched_status(readers);
    reader->get_subscription_matched_status(writers);
  } while (readers.current_count == 0 || writers.current_count == 0);
  for (int b = 0; b < 20; b++) {
    calc::Add_Request request;
    calc::Add_Reply reply;
    SampleInfo info;
    WriteParams parameters;
    request.a(a);
    request.b(b);
    if (namesReader) parameters.related_sample_identity().writer_guid() = reader->guid();
    writer->write(&request, parameters);
    SampleIdentity expected = parameters.sample_identity();
    if (namesReader) expected.writer_guid() = reader->guid();
    next(reader, &reply, info);
    printf("{\"sum\":%d,\"related\":%s}\n", reply.sum(), info.related_sample_identity == expected ? "true" : "false");
  }
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  setvbuf(stdout, NULL, _IOLBF, 0);
  // Its own shared-memory transport would leave files behind when the process is killed.
  DomainParticipantQos qos;
  qos.transport().use_builtin_transports = false;
  qos.transport().user_transports.push_back(std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>());
  auto *factory = DomainParticipantFactory::get_instance();
  auto *participant = factory->create_participant(0, qos);
  if (!participant) return 1;
  TypeSupport(new calc::Add_RequestPubSubType()).register_type(participant);
  TypeSupport(new calc::Add_ReplyPubSubType()).register_type(participant);
  auto *requests = participant->create_topic("calc/add_Request", "calc::Add_Request", TOPIC_QOS_DEFAULT);
  auto *replies = participant->create_topic("calc/add_Reply", "calc::Add_Reply", TOPIC_QOS_DEFAULT);

  DataWriterQos writing;
  DataReaderQos reading;
  writing.reliability().kind = reading.reliability().kind = RELIABLE_RELIABILITY_QOS;
  writing.history().kind = reading.history().kind = KEEP_ALL_HISTORY_QOS;
  writing.durability().kind = VOLATILE_DURABILITY_QOS;
  const bool replier = std::string(argv[1]) == "replier", other = std::string(argv[3]) != "own";
  auto *reader = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT)->create_datareader(replier ? requests : replies, reading);
  auto *writer = participant->create_publisher(PUBLISHER_QOS_DEFAULT)->create_datawriter(replier ? replies : requests, writing);
  (replier ? reply : request)(reader, writer, atoi(argv[2]), other);
  participant->delete_contained_entities();
  return factory->delete_participant(participant) != RETCODE_OK;
}
