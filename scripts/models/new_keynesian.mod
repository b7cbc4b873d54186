// The three-equation New Keynesian model. Rates are per cent a quarter; the data are simulated.

var output_gap (long_name='Output gap')
    inflation (long_name='Inflation')
    interest_rate (long_name='Interest rate')
    d u;
varexo demand cost_push policy;
parameters sigma kappa phi_pi phi_x rho_i rho_d rho_u r_bar pi_bar;

sigma = 2; kappa = 0.1; phi_pi = 1.7; phi_x = 0.2;
rho_i = 0.75; rho_d = 0.8; rho_u = 0.5; r_bar = 0.5; pi_bar = 0.6;

model(linear);
    # beta = 1 / (1 + r_bar / 100);
    # target = r_bar + pi_bar + phi_pi * (inflation - pi_bar) + phi_x * output_gap;
    [name='IS curve']
    output_gap = output_gap(+1) - (interest_rate - inflation(+1) - r_bar) / sigma + d;
    [name='Phillips curve']
    inflation - pi_bar = beta * (inflation(+1) - pi_bar) + kappa * output_gap + u;
    [name='Taylor rule']
    interest_rate = rho_i * interest_rate(-1) + (1 - rho_i) * target + policy;
    d = rho_d * d(-1) + demand;
    u = rho_u * u(-1) + cost_push;
end;

steady_state_model;
    output_gap = 0; inflation = pi_bar; interest_rate = r_bar + pi_bar; d = 0; u = 0;
end;

shocks;
    var demand; stderr 0.15;
    var cost_push; stderr 0.15;
    var policy; stderr 0.2;
end;

estimated_params;
    kappa, gamma_pdf, 0.15, 0.07;
    phi_pi, normal_pdf, 1.6, 0.25;
    rho_i, beta_pdf, 0.6, 0.15;
    rho_d, beta_pdf, 0.6, 0.15;
    rho_u, beta_pdf, 0.6, 0.15;
    stderr demand, inv_gamma_pdf, 0.2, 0.2;
    stderr cost_push, inv_gamma_pdf, 0.2, 0.2;
    stderr policy, inv_gamma_pdf, 0.2, 0.2;
end;

varobs output_gap inflation interest_rate;
estimation(datafile='new_keynesian_data.csv');
