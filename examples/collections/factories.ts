import { Module } from '@nestjs/common';
import { getCollectionToken, provideCollectionMember } from 'nestjs-ordered-lifecycle';

type Rule = (amount: number) => boolean;

@Module({
  providers: [
    { provide: 'minimum', useValue: (amount: number) => amount > 0 },
    provideCollectionMember('minimum', { collection: 'rules', order: -1 }),

    // Without the variable, this factory returns null, and adds no member.
    {
      provide: 'maximum',
      useFactory: (): Rule | null => {
        const limit = process.env.MAX_AMOUNT;
        return limit ? (amount) => amount <= Number(limit) : null;
      },
    },
    provideCollectionMember('maximum', { collection: 'rules' }),

    {
      provide: 'accepts',
      inject: [getCollectionToken('rules')],
      useFactory: (rules: readonly Rule[]) => (amount: number) =>
        rules.every((rule) => rule(amount)),
    },
  ],
})
export class RulesModule {}
