// What the parts of the stand-in share. Locally a Worker and all of its objects are in one isolate.
import { AsyncLocalStorage } from "node:async_hooks";

/** The bundler fills these in. A test may change them while the Worker runs. */
export const conditions = EDGE_CONDITIONS;

export const fired = {
  subrequests: 0,
  connections: 0,
  waitUntil: 0,
  overloaded: 0,
  hibernated: 0,
  restarted: 0,
};

/** The `Invocation` on whose behalf code is running. */
export const invocations = new AsyncLocalStorage();

export const realNow = Date.now;
const realSetTimeout = setTimeout;

export async function pause(ms) {
  if (ms >= 1) await new Promise((resolve) => realSetTimeout(resolve, ms));
}

let draws = 0;

export function chance(probability) {
  if (probability === 0) return false;
  let bits = Math.imul(conditions.seed + Math.imul(++draws, 0x9e3779b9), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 15), 0xc2b2ae35);
  return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32 < probability;
}

/** For a limit that loses work, which the server must never reach. */
export function exceed(limit) {
  fired[limit]++;
  console.log(JSON.stringify({ level: "error", event: "edge_limit_exceeded", limit }));
}

/** Replaces a method with one that is given the original, bound, before its arguments. */
export function intercept(target, name, replacement) {
  const original = target[name];
  target[name] = function (...args) {
    return replacement.call(this, original.bind(this), ...args);
  };
}

/** RPC copies a value when it is sent, so one that the stand-in holds back must not change meanwhile. */
export function snapshot(value) {
  try {
    return structuredClone(value);
  } catch {
    return value;
  }
}
