// What the builds of `tideway` and `@tideway/sdk` have in common.
import type { BuildOptions } from "esbuild";

/** Each one's path under dist/, and its source. */
export const SDK_ENTRY_POINTS = {
  "sdk/index": "sdk/index.ts",
  "sdk/ai/index": "sdk/ai/index.ts",
  "sdk/chat/index": "sdk/chat/index.ts",
  "sdk/chat/react": "sdk/chat/react.ts",
  "sdk/chat/transport": "sdk/chat/transport.ts",
  "sdk/react/index": "sdk/react/index.ts",
  "sdk/worker/index": "runner/worker/index.ts",
};

export const LIBRARY_OPTIONS = {
  bundle: true,
  format: "esm",
  chunkNames: "chunks/[name]-[hash]",
  splitting: true,
  packages: "external",
  platform: "node",
  target: "node20",
  logLevel: "warning",
} satisfies BuildOptions;
