import type { Command } from "commander";
import type { Client } from "../../sdk/core/client-options.ts";
import { messageOf } from "../../shared/failure.ts";
import { CHECKS, type Check } from "../admin/checks.ts";
import { type AdminFlags, adminClient, withAdminFlags } from "../admin/connection.ts";
import { printable, printJson } from "../output.ts";

interface Finding {
  name: string;
  status: "ok" | "failed" | "skipped";
  detail: string;
}

async function examine(check: Check, client: Client, needed: Promise<Finding> | undefined): Promise<Finding> {
  const { name, needs } = check;
  if (needed && (await needed).status !== "ok") return { name, status: "skipped", detail: `needs ${needs}` };
  try {
    return { name, status: "ok", detail: await check.run(client) };
  } catch (error) {
    return { name, status: "failed", detail: messageOf(error) };
  }
}

/** Each check starts as soon as the one that it needs has passed, and they are printed in order. */
async function doctor(url: string | undefined, flags: AdminFlags & { smoke?: boolean }): Promise<void> {
  const client = await adminClient({ ...flags, url: url ?? flags.url });
  const findings = new Map<string | undefined, Promise<Finding>>();
  const smokeChecks = flags.smoke ? (await import("../admin/smoke.ts")).SMOKE_CHECKS : [];
  for (const check of [...CHECKS, ...smokeChecks]) {
    findings.set(check.name, examine(check, client, findings.get(check.needs)));
  }
  const checks: Finding[] = [];
  for (const finding of findings.values()) {
    const { name, status, detail } = await finding;
    checks.push({ name, status, detail });
    if (!flags.json) console.log(`${status.padEnd(8)} ${name.padEnd(15)} ${printable(detail)}`);
  }
  const ok = checks.every(({ status }) => status === "ok");
  if (flags.json) printJson({ ok, checks });
  if (!ok) process.exitCode = 1;
  // A runner's socket may take half a minute to close, and a check that timed out may still be retrying.
  if (flags.smoke) process.stdout.write("", () => process.exit());
}

export function addDoctorCommand(program: Command): void {
  withAdminFlags(
    program
      .command("doctor")
      .description("check a deployment from outside; exits with 1 if any check fails")
      .argument("[url]", "the same as --url")
      .option("--smoke", "also run a task, a batch and a stream, and print their latencies"),
  ).action(doctor);
}
