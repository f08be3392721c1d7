import type { Command } from "commander";
import { messageOf } from "../../shared/failure.ts";
import { CHECKS } from "../admin/checks.ts";
import { type AdminFlags, adminClient, withAdminFlags } from "../admin/connection.ts";
import { printable, printJson } from "../output.ts";

interface Finding {
  name: string;
  status: "ok" | "failed" | "skipped";
  detail: string;
}

async function doctor(url: string | undefined, flags: AdminFlags): Promise<void> {
  const client = await adminClient({ ...flags, url: url ?? flags.url });
  const checks: Finding[] = [];
  for (const check of CHECKS) {
    const { name, needs } = check;
    const canRun = !needs || checks.some((done) => done.name === needs && done.status === "ok");
    const finding: Finding = canRun
      ? await check.run(client).then(
          (detail) => ({ name, status: "ok", detail }),
          (error: unknown) => ({ name, status: "failed", detail: messageOf(error) }),
        )
      : { name, status: "skipped", detail: `needs ${needs}` };
    checks.push(finding);
    if (!flags.json)
      console.log(`${finding.status.padEnd(8)} ${name.padEnd(15)} ${printable(finding.detail)}`);
  }
  const ok = checks.every(({ status }) => status === "ok");
  if (flags.json) printJson({ ok, checks });
  if (!ok) process.exitCode = 1;
}

export function addDoctorCommand(program: Command): void {
  withAdminFlags(
    program
      .command("doctor")
      .description("check a deployment from outside; exits with 1 if any check fails")
      .argument("[url]", "the same as --url"),
  ).action(doctor);
}
