import { expect, test, vi } from "vitest";

async function loadCopy() {
  vi.resetModules();
  return {
    ...(await import("../index.ts")),
    ...(await import("./config.ts")),
    ...(await import("../tasks/registry.ts")),
    ...(await import("../ai/live-chat.ts")),
    ...(await import("../react/context.ts")),
  };
}

const one = await loadCopy();
const other = await loadCopy();

test("two copies have one registry", () => {
  expect(one.task).not.toBe(other.task);
  const defined = one.task({ id: "from-one", run: async () => {} });
  expect(other.registry().tasks.get("from-one")).toBe(other.definitionOf(defined));
  expect(other.definitionOf(defined)).toBeDefined();
});

test("one copy's configuration and scoped credential apply to the other's calls", async () => {
  one.configure({ baseURL: "http://127.0.0.1:1", accessToken: "configured" });
  expect(other.resolveClient().accessToken).toBe("configured");
  const scoped = await one.withClient({ accessToken: "scoped" }, () => other.resolveClient());
  expect(scoped).toMatchObject({ baseURL: "http://127.0.0.1:1", accessToken: "scoped" });
});

test("two copies share locals, the current chat and the hooks' context", () => {
  const key = one.locals.create("key");
  one.locals.set(key, 1);
  expect(other.locals.get(key)).toBe(1);
  const chat = {} as never;
  expect(one.chatScope.run({ chat }, () => other.requireChat("A test"))).toBe(chat);
  expect(one.TriggerAuthContext).toBe(other.TriggerAuthContext);
});

test("every exported error class matches the other copy's errors of that class, and no others", () => {
  const names = Object.keys(one).filter((name) => one[name]?.prototype instanceof Error);
  expect(names).toEqual(expect.arrayContaining(["ApiError", "AbortTaskRunError", "BatchTriggerError"]));
  for (const name of names) {
    const error = Object.create(one[name].prototype);
    expect(names.filter((candidate) => error instanceof other[candidate])).toEqual([name]);
  }
  const notFound = new one.ApiError("No such run", new Response(null, { status: 404 }));
  expect(notFound instanceof other.NotFoundError).toBe(true);
  for (const value of [null, undefined, "text", new Error("plain")]) {
    expect(value instanceof other.ApiError).toBe(false);
  }
});

test("an application's subclass matches only its own errors", () => {
  class Declined extends one.AbortTaskRunError {}
  expect(new Declined() instanceof Declined).toBe(true);
  expect(new Declined() instanceof other.AbortTaskRunError).toBe(true);
  expect(new one.AbortTaskRunError() instanceof Declined).toBe(false);
});
