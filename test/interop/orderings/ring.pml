/*
 * The protocols of src/ring between a producer and one consumer, step by step as the code has them.
 *
 * The environment chooses a SCENARIO, and with WITHOUT one step to leave out or weaken, so that one verifier serves
 * all. A record is one word, which holds its sequence number. A thread that sleeps for ever is an invalid end state.
 */
#define FENCE 1
#define HEAD 2
#define TAIL 3
#define LAST_SEQ 4
#define TICKET 5
#define CONSUMED 6
#define ARMED 7
#define ANY_ARMED 8
#define PRODUCER_WAITS 9
#define PIN 10
#define CHUNK 11
#define CHECK 12
#define RING 13
#define CAPACITY 2
#define WORDS (RING + CAPACITY)
#define RECORDS 4

#include "memory.pml"

#define OVERWRITING 1
#define WAITING 2
#define CHUNKS 3
#define SLOTS 4

#define EVICTION_FENCE 1
#define START_OVER_FENCE 2
#define COPY_FENCE 3
#define LONE_COPY_FENCE 4
#define ATOMIC_HEAD 5
#define ALL_HAVE_READ 6
#define ATOMIC_ARMING 7
#define ATOMIC_WAITING 8
#define ATOMIC_PIN 9
#define SURVEY_FENCE 10

byte scenario, without;
/* What the producer has put at each position. No thread can see it: it is what a copy is checked against. */
byte written[CAPACITY * (RECORDS + 1)];
bool consumerBell, producerBell;

#define ACTIVE 1

/* `fence()` in layout.ts */
inline fenceUnless(step) {
  if
  :: without == step
  :: else -> atomicUpdate(FENCE, 0)
  fi
}

inline atomicStoreUnless(step, a, v) {
  if
  :: without == step -> store(a, v)
  :: else -> atomicStore(a, v)
  fi
}

/* `Layout.moveTail` */
inline moveTail(step) {
  atomicStore(TAIL, tail);
  fenceUnless(step)
}

/* `Producer.survey`, and `SlotTable.allHaveRead` */
inline survey() {
  atomicLoad(seen, TICKET);
  if
  :: seen == ACTIVE -> atomicLoad(seen, CONSUMED)
  :: else -> seen = seq
  fi
}

proctype producer(byte me) {
  byte seq, head, tail, seen, tailSeq = 1;
  do
  :: seq == RECORDS -> break
  :: else ->
    /* `startOver` */
    if
    :: head % CAPACITY != 0 ->
      survey();
      if
      :: seen >= seq || without == ALL_HAVE_READ ->
        d_step { head = head + CAPACITY - head % CAPACITY; tail = head; tailSeq = seq + 1; seen = 0 }
        moveTail(START_OVER_FENCE)
      :: else
      fi
    :: skip
    fi;

    /* `reserve`, `evict` and `sleep` */
    do
    :: head - tail < CAPACITY -> break
    :: else ->
      survey();
      if
      :: scenario == OVERWRITING || seen >= tailSeq ->
        d_step { tail++; tailSeq++; seen = 0 }
        moveTail(EVICTION_FENCE)
      :: else ->
        atomicStoreUnless(ATOMIC_WAITING, PRODUCER_WAITS, 1);
        survey();
        if
        :: seen < tailSeq -> wait(producerBell)
        :: else
        fi;
        atomicStore(PRODUCER_WAITS, 0)
      fi
    od;

    /* `commit` and `wakeConsumers` */
    atomic { seq++; written[head] = seq; seen = 0 }
    store(RING + head % CAPACITY, seq);
    store(LAST_SEQ, seq);
    head++;
    atomicStoreUnless(ATOMIC_HEAD, HEAD, head);
    atomicLoad(seen, ANY_ARMED);
    if
    :: seen ->
      atomicStore(ANY_ARMED, 0);
      atomicLoad(seen, ARMED);
      if
      :: seen -> atomicStore(ARMED, 0); signal(consumerBell)
      :: else
      fi
    :: else
    fi
  od
}

/* `Consumer.publish` and `notify` */
inline publish() {
  atomicStore(CONSUMED, next - 1);
  atomicLoad(seen, PRODUCER_WAITS);
  if
  :: seen -> signal(producerBell)
  :: else
  fi
}

/* `Layout.lastSeq` */
inline readLastSeq() {
  atomicLoad(seen, HEAD);
  load(0, LAST_SEQ);
  use();
  d_step { next = loaded[0] + 1; loaded[0] = 0; seen = 0 }
}

/* What `readRing` and `takeLone` share. `isWhole` says that the tail has not passed the copy. */
inline copy(from, step) {
  load(0, RING + from % CAPACITY);
  fenceUnless(step);
  atomicLoad(seen, TAIL);
  use();
  d_step {
    isWhole = seen <= from;
    assert(!isWhole || loaded[0] == written[from]);
    record = loaded[0];
    loaded[0] = 0;
    seen = 0
  }
}

proctype consumer(byte me) {
  byte position, next, head, tail, seen, record;
  bool isWhole;

  /* `SlotTable.admit`, at any time in the producer's life */
  readLastSeq();
  atomicStore(CONSUMED, next - 1);
  atomicUpdate(TICKET, ACTIVE);
  atomicLoad(position, TAIL);
  readLastSeq();
  publish();

  do
  :: next > RECORDS -> break
  :: else ->
    d_step { head = 0; tail = 0; seen = 0; record = 0; isWhole = false }
    atomicLoad(tail, TAIL);
    atomicLoad(head, HEAD);
    if
    /* `takeLone` */
    :: head == (position < tail -> tail : position) + 1 ->
      copy((head - 1), LONE_COPY_FENCE);
      if
      :: isWhole && record == next -> d_step { position = head; next++ } publish()
      :: else
      fi
    /* `read` */
    :: skip ->
      d_step { position = (head < tail -> head : (position < tail -> tail : position)) }
      if
      :: position == head ->
        /* `Consumer.sleep` */
        atomicStore(ARMED, 1);
        atomicStoreUnless(ATOMIC_ARMING, ANY_ARMED, 1);
        atomicLoad(head, HEAD);
        if
        :: head == position -> wait(consumerBell)
        :: else
        fi
      :: position != head && (head < position || head - position > CAPACITY) ->
        /* Or the cursor would report damage. */
        atomicLoad(seen, TAIL);
        assert(seen != tail)
      :: else ->
        copy(position, COPY_FENCE);
        position = position + isWhole;
        if
        :: isWhole && record >= next ->
          d_step { assert(scenario == OVERWRITING || record == next); next = record + 1 }
          publish()
        :: else
        fi
      fi
    fi
  od
}

/* The record at position 0 names a chunk that holds 1. `evict`, `ChunkPool.reuse`, and the next large sample. */
proctype chunkProducer(byte me) {
  byte seen, tail = 1;
  moveTail(EVICTION_FENCE);
  atomicLoad(seen, PIN);
  if
  :: !seen -> store(CHUNK, 2)
  :: else
  fi
}

/* `Cursor.readChunk`. The retained history is read the same way, with its word in the tail's place. */
proctype chunkConsumer(byte me) {
  byte seen;
  atomicStoreUnless(ATOMIC_PIN, PIN, 1);
  atomicLoad(seen, TAIL);
  if
  :: seen == 0 -> load(0, CHUNK); atomicUpdate(PIN, 0); use(); assert(loaded[0] == 1)
  :: else -> atomicUpdate(PIN, 0)
  fi
}

/* `Producer.survey` must not take a slot that changes hands for a stray write. */
proctype surveyor(byte me) {
  byte ticket, again;
  atomicLoad(ticket, TICKET);
  if
  :: ticket == ACTIVE ->
    load(0, CHECK);
    /* The processor may run ahead of a branch that waits for a load. */
    fenceUnless(SURVEY_FENCE);
    atomicLoad(again, TICKET);
    use();
    assert(loaded[0] == 1 || again != ticket)
  :: else
  fi
}

/* `SlotTable.free`, and then `claim` */
proctype nextTenant(byte me) {
  byte seen;
  atomicUpdate(TICKET, 0);
  atomicLoad(seen, TICKET);
  store(CHECK, 2);
  atomicStore(TICKET, 2)
}

init {
  atomic {
    c_code { now.scenario = atoi(getenv("SCENARIO")); now.without = atoi(getenv("WITHOUT")); };
    run processor(0);
    run processor(1);
    if
    :: scenario == CHUNKS -> memory[CHUNK] = 1; run chunkProducer(0); run chunkConsumer(1)
    :: scenario == SLOTS -> memory[TICKET] = ACTIVE; memory[CHECK] = 1; run surveyor(0); run nextTenant(1)
    :: else -> run producer(0); run consumer(1)
    fi
  }
}
