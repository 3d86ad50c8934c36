import type { Command } from 'commander';

export function authorityCommands(_program: Command): void {}
