// A calibration that leans on MATLAB, and a steady state that is in a file of MATLAB.
var y c k n;
varexo e;
parameters alpha beta delta chi hours_target share;
quarters = 4;
rates = [0.04 -0.1];
beta = 1/(1 + rates(1)/quarters);
if quarters == 4 && rates(2) < 0
  depreciation = -rates(2)/quarters;
else
  depreciation = 1;
end
set_param_value('delta', depreciation);
alpha = 0.3; hours_target = 0.3; chi = 0;
disp('done; % not a comment')

model;
  y = exp(e)*k(-1)^alpha*n^(1 - alpha);
  c + k = y + (1 - delta)*k(-1);
  1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
  chi*c*n = (1 - alpha)*y;
end;

shocks; var e; stderr 0.01; end;
stoch_simul(order=1, irf=0);
