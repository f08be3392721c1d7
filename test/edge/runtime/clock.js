// A clock that moves only on I/O, and the record of what an invocation is waiting for.
import { conditions, intercept, invocations, realNow } from "./state.js";

let lastIoAt = realNow();

export function noteIo() {
  lastIoAt = realNow();
}

const now = () => (conditions.freezesClock ? lastIoAt : realNow());
Date.now = now;
performance.now = now;
globalThis.Date = new Proxy(Date, {
  construct: (RealDate, args, target) =>
    Reflect.construct(RealDate, args.length > 0 ? args : [now()], target),
});

/** While this is pending, the object that began it cannot hibernate. */
export async function io(promise) {
  const release = invocations.getStore()?.hold();
  try {
    return await promise;
  } finally {
    noteIo();
    release?.();
  }
}

const READS = [
  [ReadableStreamDefaultReader.prototype, ["read"]],
  [ReadableStreamBYOBReader.prototype, ["read", "readAtLeast"]],
  [ReadableStream.prototype, ["pipeTo"]],
  [Object.getPrototypeOf(Request.prototype), ["arrayBuffer", "bytes", "json", "text"]],
  [Object.getPrototypeOf(scheduler), ["wait"]],
];
for (const [prototype, names] of READS) {
  for (const name of names) intercept(prototype, name, (read, ...args) => io(read(...args)));
}

intercept(ReadableStream.prototype, Symbol.asyncIterator, (iterate, ...args) => {
  const iterator = iterate(...args);
  return {
    next: () => io(iterator.next()),
    return: (value) => iterator.return(value),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
});

function interceptTimer(set, clear, repeats) {
  const [realSet, realClear] = [globalThis[set], globalThis[clear]];
  globalThis[set] = (callback, ms, ...args) => {
    const timers = invocations.getStore()?.timers;
    const timer = realSet(() => {
      if (!repeats) timers?.delete(Number(timer));
      noteIo();
      callback(...args);
    }, ms);
    timers?.add(Number(timer));
    return timer;
  };
  globalThis[clear] = (timer) => {
    invocations.getStore()?.timers.delete(Number(timer));
    realClear(timer);
  };
}
interceptTimer("setTimeout", "clearTimeout", false);
interceptTimer("setInterval", "clearInterval", true);
