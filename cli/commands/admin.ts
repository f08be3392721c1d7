import type { Command } from "commander";
import { addAccessTokenCommands, addKeyCommands } from "../admin/credentials.ts";
import { addMemberCommands } from "../admin/members.ts";
import { addOrganizationCommands } from "../admin/organizations.ts";
import { addEnvironmentCommands, addProjectCommands } from "../admin/projects.ts";
import { addPruneCommand } from "../admin/prune.ts";
import { addVariableCommands } from "../admin/variables.ts";

export function addAdminCommand(program: Command): void {
  const admin = program.command("admin").description("manage organizations, projects, environments and keys");
  addOrganizationCommands(admin);
  addMemberCommands(admin);
  addProjectCommands(admin);
  addEnvironmentCommands(admin);
  addKeyCommands(admin);
  addAccessTokenCommands(admin);
  addVariableCommands(admin);
  addPruneCommand(admin);
}
