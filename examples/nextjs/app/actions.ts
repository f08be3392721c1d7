"use server";

import { tasks } from "@tideway/sdk";
import { redirect } from "next/navigation";
// Only the type, so that the task's code stays out of the app's bundle.
import type { writeReport } from "../tasks/write-report";

export async function startReport(form: FormData): Promise<void> {
  const run = await tasks.trigger<typeof writeReport>("write-report", {
    topic: String(form.get("topic")),
    failOnce: form.has("failOnce"),
  });
  // With the run's id in the address, a reload finds it again.
  redirect(`/runs/${run.id}`);
}
