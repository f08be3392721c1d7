import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { alternativeTo } from "../../runner/node/bundling/alternatives.ts";
import { isUnsupported } from "../../sdk/core/unsupported.ts";

const COUNTERPARTS: Record<string, string> = {
  ".": "index.ts",
  "./v3": "index.ts",
  "./ai": "ai/index.ts",
  "./chat": "chat/transport.ts",
  "./chat/react": "chat/react.ts",
};
/** Private names, and the statics with which the official client builds its own errors. */
const INTERNAL = /^(_.*|makeMessage|generate)$/;

const manifest = JSON.parse(readFileSync(packagePath("node_modules/@trigger.dev/sdk/package.json"), "utf8"));
const entryPoints = Object.keys(manifest.exports).filter((path) => path !== "./package.json");

const load = (path: string) =>
  Promise.all([import(`@trigger.dev/sdk${path.slice(1)}`), import(packagePath(`sdk/${COUNTERPARTS[path]}`))]);

function membersOf(value: object): string[] {
  const prototype = Object.getPrototypeOf(value);
  const isInstance = typeof value === "object" && prototype && prototype !== Object.prototype;
  const names = typeof value === "function" ? Object.keys(value) : Object.getOwnPropertyNames(value);
  return [...names, ...(isInstance ? Object.getOwnPropertyNames(prototype) : [])].filter(
    (name) => !INTERNAL.test(name),
  );
}

/** The members, at any depth, that are neither there nor refused. A getter counts as it is, since it may throw. */
function absent(theirs: any, ours: any, path: string): string[] {
  if (isUnsupported(ours) || Object(theirs) !== theirs || Array.isArray(theirs)) return [];
  return membersOf(theirs).flatMap((name) => {
    if (!(name in Object(ours))) return `${path}.${name}`;
    const member = Object.getOwnPropertyDescriptor(theirs, name)?.value;
    return member ? absent(member, ours[name], `${path}.${name}`) : [];
  });
}

test.for(entryPoints)("every name in %s is implemented, or refused with an alternative", async (path) => {
  if (!COUNTERPARTS[path]) return expect(alternativeTo(path.slice(2))).toBeDefined();
  const [theirs, ours] = await load(path);
  const silent = Object.keys(theirs).flatMap((name) => {
    if (name in ours) return absent(theirs[name], ours[name], name);
    return INTERNAL.test(name) || alternativeTo(name) ? [] : name;
  });
  expect(silent).toEqual([]);
});

test("so is every member of a task, a client and a stream", async () => {
  const [theirs, ours] = (await load(".")).map((sdk) => ({
    task: sdk.task({ id: "compared", run() {} }),
    client: new sdk.TriggerClient({ baseURL: "http://127.0.0.1:9", accessToken: "tr_dev_unused" }),
    output: sdk.streams.define({ id: "output" }),
    input: sdk.streams.input({ id: "input" }),
  }));
  expect(absent(theirs, ours, "")).toEqual([]);
});

test("so is every public method of the chat transport", async () => {
  const types = readFileSync(packagePath("node_modules/@trigger.dev/sdk/dist/esm/v3/chat.d.ts"), "utf8");
  const body = /class TriggerChatTransport[^]*?\n}/.exec(types)![0];
  const methods = Array.from(body.matchAll(/^ {4}(\w+)[(:<]/gm), ([, name]) => name);
  const [, { TriggerChatTransport }] = await load("./chat");
  const transport = new TriggerChatTransport({
    task: "agent",
    baseURL: "http://127.0.0.1:9",
    accessToken: () => "",
  });
  expect(methods).toContain("sendMessages");
  expect(methods.filter((name) => !(name in transport))).toEqual([]);
});

test("a refusal names the member and what to use", async () => {
  const [[, { auth }], [, { chat }]] = await Promise.all([load("."), load("./ai")]);
  expect(() => auth.getOIDCToken()).toThrow("Tideway does not support auth.getOIDCToken. Give");
  expect(() => new chat.MessageAccumulator()).toThrow(/chat\.MessageAccumulator\. Use chat\.agent/);
});
