/* Serializes the corpus samples with Cyclone DDS, and reads Weft's bytes for them.
 *
 * Each line of input is: sample number, XCDR version, 1 to force MD5, Weft's sample, Weft's key (in hex).
 * Each line of output is: Cyclone's sample, its big-endian body, its key, its key hash, Weft's sample read into
 * the C struct and written again, and whether Weft's key names the same instance.
 *
 * It creates a participant, so run it only in a network namespace.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <dds/dds.h>
#include <dds/ddsi/ddsi_cdrstream.h>
#include <dds/ddsi/ddsi_serdata.h>

#include "corpus.h"
#include "recursive.h"

#define MAX_BYTES 8192

/* Written by the test: the type of each sample, and a function that makes it. */
struct sample {
  const dds_topic_descriptor_t *type;
  void *(*make)(void);
};
#include "samples.h"

static int32_t checked(int32_t result, const char *what) {
  if (result >= 0) return result;
  fprintf(stderr, "%s: %s\n", what, dds_strretcode(result));
  exit(1);
}

static void print_hex(const unsigned char *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) printf("%02x", bytes[i]);
  putchar(' ');
}

static void print_serdata(const struct ddsi_serdata *data) {
  unsigned char bytes[MAX_BYTES];
  ddsi_serdata_to_ser(data, 0, ddsi_serdata_size(data), bytes);
  print_hex(bytes, ddsi_serdata_size(data));
}

static struct ddsi_serdata *parse(const struct ddsi_sertype *type, enum ddsi_serdata_kind kind, const char *hex) {
  unsigned char bytes[MAX_BYTES];
  size_t size = strlen(hex) / 2;
  for (size_t i = 0; i < size; i++) sscanf(hex + 2 * i, "%2hhx", &bytes[i]);
  ddsrt_iovec_t part = {.iov_base = bytes, .iov_len = size};
  return ddsi_serdata_from_ser_iov(type, kind, 1, &part, size);
}

/* The public API gives no serializer for a type, but a sample that went through a topic carries it. */
static struct ddsi_serdata *serialize(dds_entity_t participant, const dds_topic_descriptor_t *type, const void *sample, int version) {
  static int topics;
  char name[32];
  snprintf(name, sizeof name, "topic%d", topics++);
  dds_qos_t *qos = dds_create_qos();
  dds_data_representation_id_t id = version == 1 ? DDS_DATA_REPRESENTATION_XCDR1 : DDS_DATA_REPRESENTATION_XCDR2;
  dds_qset_data_representation(qos, 1, &id);
  dds_entity_t topic = checked(dds_create_topic(participant, type, name, qos, NULL), type->m_typename);
  dds_entity_t reader = checked(dds_create_reader(participant, topic, qos, NULL), "reader");
  checked(dds_write(checked(dds_create_writer(participant, topic, qos, NULL), "writer"), sample), "write");
  struct ddsi_serdata *data;
  dds_sample_info_t info;
  checked(dds_takecdr(reader, &data, 1, &info, DDS_ANY_STATE) - 1, "take");
  return data;
}

int main(void) {
  static char sample_hex[2 * MAX_BYTES + 1], key_hex[2 * MAX_BYTES + 1];
  dds_entity_t participant = checked(dds_create_participant(0, NULL, NULL), "participant");
  int number, version, md5;
  while (scanf("%d %d %d %16384s %16384s", &number, &version, &md5, sample_hex, key_hex) == 5) {
    void *sample = samples[number].make();
    struct ddsi_serdata *own = serialize(participant, samples[number].type, sample, version);
    print_serdata(own);

    dds_ostreamBE_t swapped;
    dds_ostreamBE_init(&swapped, 0, (uint32_t)version);
    dds_stream_writeBE(&swapped, sample, samples[number].type->m_ops);
    print_hex(swapped.x.m_buffer, swapped.x.m_index);

    print_serdata(ddsi_serdata_from_sample(own->type, SDK_KEY, sample));
    struct ddsi_keyhash hash;
    ddsi_serdata_get_keyhash(own, &hash, md5);
    print_hex(hash.value, sizeof hash.value);

    struct ddsi_serdata *data = parse(own->type, SDK_DATA, sample_hex);
    void *copy = calloc(1, samples[number].type->m_size);
    if (data && ddsi_serdata_to_sample(data, copy, NULL, NULL)) {
      print_serdata(ddsi_serdata_from_sample(own->type, SDK_DATA, copy));
    } else {
      printf("refused ");
    }

    struct ddsi_serdata *key = parse(own->type, SDK_KEY, key_hex);
    puts(!key ? "refused" : ddsi_serdata_eqkey(own, key) ? "same" : "different");
    fflush(stdout);
  }
  return checked(dds_delete(participant), "delete");
}
