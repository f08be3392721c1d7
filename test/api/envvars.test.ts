import { ApiClient } from "@trigger.dev/core/v3";
import * as official from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import * as tideway from "../../sdk/index.ts";
import { createEnvironment } from "../support/server.ts";

test.for([
  { name: "the official SDK", sdk: official },
  { name: "Tideway's SDK", sdk: tideway },
])("envvars through $name", async ({ sdk }) => {
  const env = await createEnvironment();
  const { envvars } = new sdk.TriggerClient({ baseURL: env.apiUrl, accessToken: env.secretKey });
  const place = [env.projectRef, env.environment.slug] as const;
  // Outside a task, the official `envvars.update` throws a ReferenceError before it sends anything.
  const update = (name: string, params: { value: string }) =>
    sdk === official
      ? new ApiClient(env.apiUrl, env.secretKey).updateEnvVar(...place, name, params)
      : envvars.update(...place, name, params);

  await envvars.create(...place, { name: "PLAIN", value: "one" });
  await envvars.create(...place, { name: "PLAIN", value: "one" });
  await expect(envvars.create(...place, { name: "PLAIN", value: "two" })).rejects.toThrow(
    /Already set: PLAIN/,
  );
  await envvars.create(...place, { name: "HIDDEN", value: "first", isSecret: true });
  await update("HIDDEN", { value: "second" });
  await expect(update("ABSENT", { value: "" })).rejects.toMatchObject({ status: 404 });
  await expect(envvars.create(...place, { name: "a b", value: "" })).rejects.toMatchObject({ status: 400 });

  const variables = { NEW: "🌊\n", PLAIN: "three" };
  await expect(envvars.upload(...place, { variables })).rejects.toThrow(/PLAIN.*override/);
  await expect(envvars.retrieve(...place, "NEW")).rejects.toMatchObject({ status: 404 });
  await envvars.upload(...place, { variables, override: true });
  expect(await envvars.retrieve(...place, "PLAIN")).toEqual({
    name: "PLAIN",
    value: "three",
    isSecret: false,
  });

  await envvars.del(...place, "PLAIN");
  expect(await envvars.list(...place)).toEqual([
    { name: "HIDDEN", value: "<redacted>", isSecret: true },
    { name: "NEW", value: "🌊\n", isSecret: false },
  ]);
  const forRunners = await (await env.fetch("/runner/v1/variables")).json();
  expect(forRunners.data).toContainEqual({ name: "HIDDEN", value: "second" });
  await expect(envvars.list(env.projectRef, "another")).rejects.toMatchObject({ status: 403 });
});
