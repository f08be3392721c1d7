// The caller's side: fetch, R2 and calls to objects.
import { io } from "./clock.js";
import { currentInvocation, subrequest } from "./invocation.js";
import { conditions, fired, pause, realNow, snapshot } from "./state.js";

const realFetch = fetch;
globalThis.fetch = (...args) => subrequest(() => realFetch(...args));

/** By id, when each object will have served the requests that it has been sent. */
const busyUntil = new Map();

const backlogMs = (id) => Math.max(0, (busyUntil.get(id) ?? 0) - realNow());

/** Joins an object's queue, and gives the time to wait in it. */
export function joinQueue(id) {
  const waitMs = backlogMs(id);
  busyUntil.set(id, realNow() + waitMs + 1000 / conditions.objectRequestsPerSecond);
  return waitMs;
}

async function callObject(stub, method, args) {
  const invocation = currentInvocation();
  invocation.spendSubrequest();
  const id = stub.id.toString();
  if (backlogMs(id) > conditions.objectBacklogMs) {
    fired.overloaded++;
    await pause(2 * conditions.objectHopMs);
    const error = new Error("Durable Object is overloaded. Requests queued for too long.");
    throw Object.assign(error, { overloaded: true });
  }
  const sent = method === "fetch" ? args : snapshot(args);
  await pause(invocation.msUntilDurable + conditions.objectHopMs + joinQueue(id));
  try {
    return await stub[method](...sent);
  } finally {
    await pause(conditions.objectHopMs);
  }
}

/** An object like `target`, each of whose methods goes through `call`. */
function routed(target, call) {
  return new Proxy(target, {
    get: (_, name) =>
      typeof name === "symbol" || name === "then" || typeof target[name] !== "function"
        ? target[name]
        : (...args) => call(name, args),
  });
}

/** By id, the namespace of each object that has been called. */
export const namespaces = new Map();

function wrapNamespace(namespace) {
  return routed(namespace, (name, args) => {
    const result = namespace[name](...args);
    if (name !== "get" && name !== "getByName") return result;
    namespaces.set(result.id.toString(), namespace);
    return routed(result, (method, values) => io(callObject(result, method, values)));
  });
}

function wrapBucket(bucket) {
  return routed(bucket, (name, args) =>
    subrequest(async () => (await Promise.all([bucket[name](...args), pause(conditions.bucketMs)]))[0]),
  );
}

const WRAPPERS = { DurableObjectNamespace: wrapNamespace, R2Bucket: wrapBucket };
const wrapped = new WeakMap();

export function wrapEnv(env) {
  if (!wrapped.has(env)) {
    const wrap = ([name, value]) => [name, WRAPPERS[value?.constructor?.name]?.(value) ?? value];
    wrapped.set(env, Object.fromEntries(Object.entries(env).map(wrap)));
  }
  return wrapped.get(env);
}
