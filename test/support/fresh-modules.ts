import { vi } from "vitest";

// Files share a process, since loading the packages costs more than most tests. Our own modules, and so the
// SDK's configuration, tasks and hooks, start afresh for each.
vi.resetModules();
for (const key of Object.getOwnPropertySymbols(globalThis)) {
  if (key.description?.startsWith("tideway.")) Reflect.deleteProperty(globalThis, key);
}
