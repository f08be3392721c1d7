import { expect, test } from "vitest";
import { postSession } from "../dashboard/support.ts";
import { runCli } from "../support/cli.ts";
import { createEnvironment } from "../support/server.ts";
import { adminVariables } from "./support.ts";

test.concurrent("tideway dashboard prints a link that signs in", async () => {
  const env = await createEnvironment();
  const { code, stdout } = await runCli(["dashboard"], { env: adminVariables(env) });
  const [address, ticket] = stdout.trim().split("#sign-in=");
  expect([code, address]).toEqual([0, `${env.apiUrl}/dashboard`]);
  expect((await postSession(env.apiUrl, { ticket })).status).toBe(204);
});

test.concurrent.for([
  ["admin orgs", "Usage: tideway admin orgs"],
  ["migrate", "error: Set DATABASE_URL"],
  ["doctor", "error: Give the server with --url"],
  ["dev --port 65536", "Give a whole number from 0 to 65535"],
])("tideway %s says what it lacks, and exits with 1", async ([line, advice]) => {
  expect(await runCli(line.split(" "))).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining(advice),
  });
});
