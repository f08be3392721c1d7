import type { SettingsTable } from "../setting.ts";

export const streamSettings = {} as const satisfies SettingsTable;
