import { AsyncLocalStorage } from "node:async_hooks";

const listeners = new AsyncLocalStorage<() => void>();
let isCounting = false;

/** Cloudflare does not say how many subrequests are left, so `fetch` is wrapped. Call it before tasks execute. */
export function countSubrequests(): void {
  if (isCounting) return;
  isCounting = true;
  const send = globalThis.fetch;
  globalThis.fetch = (...request) => {
    listeners.getStore()?.();
    return send(...request);
  };
}

/** Tells of each `fetch` that the work makes, now or later. Calls to bindings are not seen. */
export function onEachSubrequest<T>(listener: () => void, work: () => T): T {
  return listeners.run(listener, work);
}
