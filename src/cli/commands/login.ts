import type { Command } from 'commander';

export function loginCommands(_program: Command): void {}
