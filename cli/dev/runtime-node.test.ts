import { expect, test } from "vitest";
import { manifest } from "../package.ts";
import { canRunMiniflare } from "./runtime-node.ts";

test.for([
  ["20.20.2", false],
  ["22.18.0", false],
  ["22.19.0", true],
  ["24.0.0", true],
  [manifest.devDependencies.node, true],
] as const)("Node %s can run Miniflare: %s", ([version, expected]) => {
  expect(canRunMiniflare(version)).toBe(expected);
});
