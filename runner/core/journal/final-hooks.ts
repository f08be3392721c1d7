import { AsyncLocalStorage } from "node:async_hooks";

/** Set in the hooks that announce how a run ended, whose steps are about that run alone. It holds the attempt's signal. */
export const finalHookStorage = new AsyncLocalStorage<AbortSignal>();
