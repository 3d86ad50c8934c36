import type { Command } from 'commander';

export function acmeCommands(_program: Command): void {}
