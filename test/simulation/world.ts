import { Failure } from "../../shared/failure.ts";

/** Mulberry32. */
function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let bits = Math.imul(state ^ (state >>> 15), state | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** A fake clock, the one source of randomness, and a network that loses, repeats and delays. */
export class World {
  now = Date.UTC(2030, 0, 1);
  /** While this is false nothing goes wrong, so that everything can finish. */
  isStormy = true;
  /** How often each kind of fault and event occurred. */
  tally = {};
  #events = [];

  constructor(seed) {
    this.random = seededRandom(seed);
  }

  int(low, high) {
    return low + Math.floor(this.random() * (high - low + 1));
  }

  pick(choices) {
    return choices[this.int(0, choices.length - 1)];
  }

  note(event) {
    this.tally[event] = (this.tally[event] ?? 0) + 1;
  }

  fault(name, probability) {
    const strikes = this.isStormy && this.random() < probability;
    if (strikes) this.note(name);
    return strikes;
  }

  /** Events at the same time keep their order. */
  after(ms, action) {
    const event = { at: this.now + Math.max(ms, 0), action };
    const later = this.#events.findIndex((other) => other.at > event.at);
    this.#events.splice(later < 0 ? this.#events.length : later, 0, event);
  }

  /** Runs a generator that yields milliseconds to sleep, or a function to which it hands its wake-up. */
  spawn(process, isAlive = () => true) {
    const step = () => {
      if (!isAlive()) return;
      const { done, value } = process.next();
      if (done) return;
      if (typeof value === "number") this.after(value, step);
      else value(() => this.after(0, step));
    };
    this.after(0, step);
  }

  /** Sends a request once, and gives `{value}`, `{failure}` or, if either direction was lost, undefined. */
  *send(work) {
    const apply = () => {
      try {
        return { value: structuredClone(work()) };
      } catch (error) {
        if (error instanceof Failure) return { failure: error };
        throw error;
      }
    };
    yield this.fault("late message", 0.03) ? this.int(200, 4000) : this.int(1, 20);
    if (this.fault("dropped request", 0.05)) return undefined;
    const answer = apply();
    if (this.fault("repeated request", 0.08)) this.after(this.int(1, 5000), apply);
    yield this.int(1, 20);
    return this.fault("dropped response", 0.05) ? undefined : answer;
  }

  /** Retries until there is an answer, as clients do. */
  *call(work) {
    for (;;) {
      const answer = yield* this.send(work);
      if (answer?.failure) throw answer.failure;
      if (answer) return answer.value;
      yield this.int(50, 500);
    }
  }

  /** Tells whether the condition came true in time. */
  runUntil(condition, withinMs) {
    const deadline = this.now + withinMs;
    while (!condition()) {
      const event = this.#events[0];
      if (!event || event.at > deadline) {
        this.now = deadline;
        return false;
      }
      this.#events.shift();
      this.now = event.at;
      event.action();
    }
    return true;
  }
}
