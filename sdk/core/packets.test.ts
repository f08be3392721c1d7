import { parsePacket, stringifyIO } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, it } from "vitest";
import { fromPacket, toPacket } from "./packets.ts";

it("passes rich values to the official SDK and back", async () => {
  const value = { at: new Date(1), map: new Map([[1n, new Set([undefined])]]), bytes: Buffer.from("hi") };
  const ours = toPacket(value);
  expect(await parsePacket({ data: ours.data, dataType: ours.type })).toStrictEqual(value);
  const theirs = await stringifyIO(value);
  expect(fromPacket({ data: theirs.data, type: theirs.dataType })).toStrictEqual(value);
});

it("keeps any JSON whole, keys that name a prototype included", () => {
  const check = (text: string, key: string) => {
    const value = JSON.parse(`{"${key}":{"polluted":${text}}}`);
    expect(JSON.stringify(fromPacket(toPacket(value)))).toBe(JSON.stringify(value));
    expect({}).not.toHaveProperty("polluted");
  };
  const keys = fc.constantFrom("plain", "__proto__", "constructor", "prototype");
  fc.assert(fc.property(fc.json(), keys, check), { seed: 6 });
});

it("keeps what plain JSON would lose: a shared object, a cycle and minus zero", () => {
  const shared = { n: 1 };
  const cycle = { self: {} };
  cycle.self = cycle;
  const [pair, loop, zero] = [[shared, shared], cycle, [-0]].map((value) => fromPacket(toPacket(value)));
  expect(pair[0]).toBe(pair[1]);
  expect(loop.self).toBe(loop);
  expect(zero).toEqual([-0]);
});
