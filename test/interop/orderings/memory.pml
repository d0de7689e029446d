/*
 * Memory as an arm64 processor orders it, for two threads. x64 allows a part of this.
 *
 * An access enters its thread's window, and takes effect later, for both threads at once. Accesses leave in any
 * order, but for these rules:
 *
 * - Those to one address keep their order.
 * - Atomics.store (STLR) takes effect after all that precedes it. What follows it may overtake it.
 * - Atomics.load (LDAR) takes effect before all that follows it, and after earlier atomic stores. Earlier plain
 *   accesses may take effect after it.
 * - A read-modify-write is one of each, so it is no fence by itself.
 */
#define WINDOW 4
#define STORE 1
#define RELEASE 2
#define LOAD 3

/* A load's `value` is the register that it fills. */
typedef Access { byte kind; byte address; byte value }
typedef Window { Access at[WINDOW]; byte length }

Window window[2];
byte memory[WORDS];
byte loaded[2];

#define AT(i) window[me].at[i]
#define HAS(field, wanted) (AT(0).field == wanted || AT(1).field == wanted || AT(2).field == wanted || AT(3).field == wanted)
#define FOLLOWS(i, earlier) (earlier < i && AT(earlier).address == AT(i).address)
#define IS_READY(i) (AT(i).kind != 0 && (i == 0 || AT(i).kind != RELEASE) && !FOLLOWS(i, 0) && !FOLLOWS(i, 1) && !FOLLOWS(i, 2))

inline enter(k, a, v) {
  d_step {
    window[me].length < WINDOW;
    AT(window[me].length).kind = k;
    AT(window[me].length).address = a;
    AT(window[me].length).value = v;
    window[me].length++
  }
}

inline store(a, v) { enter(STORE, a, v) }
inline load(register, a) { enter(LOAD, a, register) }
/* Where the thread uses what it has loaded. */
inline use() { !HAS(kind, LOAD) }
inline atomicStore(a, v) { enter(RELEASE, a, v) }
inline atomicLoad(into, a) { d_step { !HAS(kind, RELEASE) && !HAS(address, a); into = memory[a] } }
/* For a word that only this thread changes. Address 0 stands for none. */
inline atomicUpdate(a, v) { !HAS(kind, RELEASE); atomicStore(a, v) }
/* A notifier's bit and semaphore: atomics, and then maybe a system call. */
inline signal(bell) { d_step { window[me].length == 0; bell = true } }
inline wait(bell) { d_step { bell && !HAS(kind, RELEASE); bell = false } }

inline perform(i) {
  d_step {
    IS_READY(i);
    if
    :: AT(i).kind == LOAD -> loaded[AT(i).value] = memory[AT(i).address]
    :: else -> memory[AT(i).address] = AT(i).value
    fi;
    for (at : i .. WINDOW - 2) {
      AT(at).kind = AT(at + 1).kind;
      AT(at).address = AT(at + 1).address;
      AT(at).value = AT(at + 1).value
    }
    AT(WINDOW - 1).kind = 0;
    AT(WINDOW - 1).address = 0;
    AT(WINDOW - 1).value = 0;
    window[me].length--;
    at = 0
  }
}

proctype processor(byte me) {
  byte at;
end:
  do
  :: perform(0)
  :: perform(1)
  :: perform(2)
  :: perform(3)
  od
}
