oil_shock: {factors: {Energy: {at: -2}}}
downgrade: {where: {sector: Retail}, scale: {pd: 1.5}}
new_deal: {add: synthetic_deal.csv}
sale: {where: {obligor: Alder}, remove: true}
