import type { Command } from 'commander';

export function sqlCommands(_program: Command): void {}
