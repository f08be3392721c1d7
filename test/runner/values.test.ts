import { expect, it } from "vitest";
import { metadata, runs, step, streams, task, wait } from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";

it(
  "carries token data with its types, and refuses by path what would vanish",
  inEnvironment(async (scene) => {
    const client = { clientConfig: { baseURL: scene.apiUrl, accessToken: scene.secretKey } };
    const data = { at: new Date(1), prototype: new Map([["n", 1n]]) };
    const file = new Blob(["x"]);
    const messageOf = async (call: () => unknown) => {
      try {
        await call();
      } catch (error) {
        return (error as Error).message.split(",")[0];
      }
    };
    const probe = task({
      id: "probe",
      run: async (tokenId: string) => ({
        data: await wait.forToken(tokenId).unwrap(),
        refusals: [
          await messageOf(() => metadata.set("seen", { file } as any)),
          await messageOf(() => streams.append("out", { file } as any)),
          await messageOf(() => streams.input({ id: "in" }).send("run_1", { file })),
          await messageOf(() => wait.completeToken(tokenId, { file })),
          await messageOf(() => probe.trigger("", { metadata: { file } })),
          await messageOf(() => probe.batchTrigger([{ payload: "" }, { payload: file as any }])),
          await messageOf(() => step("read", () => ({ file }))),
        ],
      }),
    });
    const leaky = task({ id: "leaky", run: async () => ({ file }) });
    await scene.serve(probe, leaky);
    const token = await wait.createToken({}, client);
    await wait.completeToken(token, data, client);
    expect((await wait.retrieveToken(token, client)).output).toEqual(data);

    const paths = ["metadata.seen.file", "chunk.file", "data.file", "data.file", "metadata.file"];
    expect((await runs.poll((await probe.trigger(token.id, {}, client)).id, {}, client)).output).toEqual({
      data,
      refusals: [...paths, "items[1].payload", "result.file"].map((path) =>
        expect.stringContaining(`${path} is a Blob`),
      ),
    });
    const { error } = await runs.poll((await leaky.trigger(undefined, {}, client)).id, {}, client);
    expect(error?.message).toContain("output.file is a Blob");
  }),
);
