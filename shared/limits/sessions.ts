import type { SettingsTable } from "../setting.ts";

export const sessionSettings = {} as const satisfies SettingsTable;
