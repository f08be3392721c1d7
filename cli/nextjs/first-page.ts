import { existsSync } from "node:fs";
import { posix } from "node:path";

const action = (sdk: string, taskModule: string | undefined): string => `"use server";

import { tasks } from "${sdk}";
${taskModule ? `import type { hello } from "${taskModule}";\n` : ""}
// Anyone who can open the page can call this. Check the user here before you deploy it.
export async function sayHello() {
  const run = await tasks.trigger${taskModule ? "<typeof hello>" : ""}("hello", { name: "Next.js" });
  return { id: run.id, accessToken: run.publicAccessToken, baseURL: process.env.TRIGGER_API_URL };
}
`;

const page = (hooks: string, isTyped: boolean): string => `"use client";

import { useRealtimeStream } from "${hooks}";
import { useActionState } from "react";
import { sayHello } from "./actions";

export default function Page() {
  const [run, start, isStarting] = useActionState(sayHello, null);
  const { parts, error } = useRealtimeStream${isTyped ? "<string>" : ""}(run?.id, "greeting", {
    baseURL: run?.baseURL,
    accessToken: run?.accessToken,
  });
  return (
    <form action={start}>
      <button disabled={isStarting}>Run the task</button>
      <p>{error ? error.message : parts.join("")}</p>
    </form>
  );
}
`;

/** The files of the page /tideway, whose server action triggers the first task. None without the App Router. */
export function firstPage(sdk: string, taskModule: string): [path: string, text: string][] {
  const app = ["app", "src/app"].find((folder) => existsSync(folder));
  if (!app) return [];
  const folder = `${app}/tideway`;
  const isTyped = existsSync("tsconfig.json");
  const extension = isTyped ? "ts" : "js";
  const hooks = sdk === "tideway/sdk" ? "tideway/react" : `${sdk}/react`;
  return [
    [`${folder}/actions.${extension}`, action(sdk, isTyped ? posix.relative(folder, taskModule) : undefined)],
    [`${folder}/page.${extension}x`, page(hooks, isTyped)],
  ];
}
