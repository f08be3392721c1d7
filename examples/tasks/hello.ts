import { logger, task } from "tideway/sdk";

export const hello = task({
  id: "hello",
  description: 'Returns a greeting. Try {"name":"Ada"}',
  run: async (payload?: { name?: string }) => {
    const name = payload?.name ?? "world";
    logger.info("Greeting", { name });
    return { greeting: `Hello, ${name}!` };
  },
});
