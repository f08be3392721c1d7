import { task } from "@trigger.dev/sdk";

export const echo = task({ id: "echo", run: async (payload: unknown) => payload });

type Rich = { at: Date; sizes: Map<string, bigint>; labels: Set<string>; big: bigint };

/** Uses each value as its type, so that one which arrived as plain JSON fails the run. */
export const rich = task({
  id: "rich",
  retry: { maxAttempts: 1 },
  run: async ({ at, sizes, labels, big }: Rich) => ({
    at: new Date(at.getTime() + 1000),
    sizes: new Map([...sizes.entries()].map(([name, size]) => [name, size + 1n])),
    labels: labels.add("added"),
    big: big * 2n,
  }),
});

export const echoThroughChildren = task({
  id: "echo-through-children",
  run: async (payload: unknown) => {
    const once = await echo.triggerAndWait(payload).unwrap();
    const [twice] = (await echo.batchTriggerAndWait([{ payload: once }])).runs;
    return twice?.ok ? twice.output : "failed";
  },
});
